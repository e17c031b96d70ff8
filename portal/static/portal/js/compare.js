import { lengthUnit } from "../panels/index.js";
import { mountComparison } from "../viewer/index.js";

const trees = JSON.parse(document.getElementById("trees").textContent);
const [left, right] = trees.map(({ method, ...tree }) => ({ ...tree, unit: lengthUnit(method) }));
mountComparison(document.getElementById("comparison"), { left, right });
