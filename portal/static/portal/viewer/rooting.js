// Placing the root. Branches are turned round with their length and support, so both stay with
// their split; a branch that the root divides shows its support on both halves.

import { addLengths, attach, hasLengths, isTip, newNode, preorder, sumBelow } from "./tree.js";

/** A copy rooted on the branch above `target`, `share` of the way up it. */
function rootAbove(target, share) {
  const root = newNode();
  const half = (part) => ({ label: target.label, length: target.length === null ? null : target.length * part });
  const pending = [
    [target.parent, target, root, half(1 - share)],
    [target, target.parent, root, half(share)],
  ];
  while (pending.length) {
    const [node, from, parent, branch] = pending.pop();
    const onward = [...node.children, node.parent].filter((next) => next && next !== from);
    const branchTo = (next) => (next === node.parent ? node : next);
    if (onward.length === 1) {
      const { label, length } = branchTo(onward[0]);
      const joined = { label: branch.label || label, length: addLengths(branch.length, length) };
      pending.push([onward[0], node, parent, joined]);
    } else if (onward.length || isTip(node)) {
      const label = isTip(node) ? "" : branch.label;
      const copy = attach(parent, newNode({ name: node.name, label, length: branch.length }));
      for (const next of onward.reverse()) pending.push([next, node, copy, branchTo(next)]);
    }
  }
  const [first, second] = root.children;
  first.label = isTip(first) ? "" : first.label || second.label;
  return root;
}

/**
 * A copy rooted halfway along the branch that best separates `names` from the other taxa, and
 * the number of taxa that are on the wrong side of it.
 */
export function rootOnOutgroup(root, names) {
  const outgroup = new Set(names);
  const inside = sumBelow(root, (tip) => Number(outgroup.has(tip.name)));
  const taxa = sumBelow(root, () => 1);
  let best = { misplaced: Infinity };
  for (const node of preorder(root).slice(1)) {
    const wrong = taxa.get(node) - 2 * inside.get(node) + inside.get(root);
    const misplaced = Math.min(wrong, taxa.get(root) - wrong);
    if (misplaced < best.misplaced) best = { node, misplaced };
  }
  return { root: rootAbove(best.node, 0.5), misplaced: best.misplaced };
}

/** A copy rooted halfway along the longest path between two taxa. */
export function rootAtMidpoint(root) {
  const measured = hasLengths(root);
  const lengthOf = (node) => (measured ? Math.max(node.length ?? 0, 0) : 1);
  const deepest = new Map();
  let longest = { distance: -1 };
  for (const node of preorder(root).reverse()) {
    const [first, second] = node.children
      .map((child) => ({ tip: deepest.get(child).tip, depth: deepest.get(child).depth + lengthOf(child) }))
      .sort((a, b) => b.depth - a.depth);
    deepest.set(node, first ?? { tip: node, depth: 0 });
    if (second && first.depth + second.depth > longest.distance) {
      longest = { distance: first.depth + second.depth, tip: first.tip, fork: node };
    }
  }
  let node = longest.tip;
  let left = longest.distance / 2;
  while (left > lengthOf(node) && node.parent !== longest.fork) {
    left -= lengthOf(node);
    node = node.parent;
  }
  return rootAbove(node, Math.min(left / lengthOf(node), 1));
}
