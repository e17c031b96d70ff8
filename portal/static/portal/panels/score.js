// The best score against time.

import { mountLineChart } from "./chart.js";

/** `update` takes a list of [seconds, score]. */
export function mountScoreChart(element, { scoreName }) {
  const title = `${scoreName[0].toUpperCase()}${scoreName.slice(1)} after each stage`;
  const chart = mountLineChart(element, { x: { title: "Time", kind: "time" }, y: { title }, stepped: true });
  return { update: (points) => chart.update([{ points }]) };
}
