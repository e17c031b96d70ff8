// Comparing trees by their splits, on the taxa that they share.

import { sumBelow, tipNames } from "./tree.js";

/** Each node whose branch has two or more of the weighted taxa on both sides, with its split's hash. */
function splitHashes(root, weights) {
  const sums = sumBelow(root, (tip) => weights.get(tip.name) ?? 0n);
  const sizes = sumBelow(root, (tip) => Number(weights.has(tip.name)));
  const hashes = new Map();
  for (const [node, sum] of sums) {
    const rest = sums.get(root) - sum;
    if (sizes.get(node) > 1 && sizes.get(node) < weights.size - 1) hashes.set(node, sum < rest ? sum : rest);
  }
  return hashes;
}

/** The `nodes` of `root` whose split `other` lacks, how many `splits` those are, and the `shared` taxa. */
export function differences(root, other) {
  const theirs = new Set(tipNames(other));
  const shared = tipNames(root).filter((name) => theirs.has(name));
  const random = () => BigInt(Math.floor(Math.random() * 2 ** 32));
  const weights = new Map(shared.map((name) => [name, (random() << 32n) | random()]));
  const known = new Set(splitHashes(other, weights).values());
  const own = new Map([...splitHashes(root, weights)].filter(([, hash]) => !known.has(hash)));
  return { nodes: new Set(own.keys()), splits: new Set(own.values()).size, shared: shared.length };
}
