// Refuses import cycles between folders, types included. Biome sees only those between files' values.
import { globSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import process from "node:process";

/** For each file or folder, the siblings that it imports, and one import to show for each. */
type Graph = Map<string, Map<string, string>>;

const RELATIVE_IMPORT = /(?:from |import\(?\s*)"(\.[^"]+)"/g;

function readGraph(): Graph {
  const graph: Graph = new Map();
  for (const found of globSync("{src,adapters,workers}/**/*.ts")) {
    const file = found.replaceAll("\\", "/");
    for (const [, path] of readFileSync(file, "utf8").matchAll(RELATIVE_IMPORT)) {
      const target = posix.join(posix.dirname(file), path as string);
      const [from, to] = siblingsOf(file, target);
      graph.set(from, (graph.get(from) ?? new Map()).set(to, `${file} imports ${target}`));
    }
  }
  return graph;
}

/** The two paths, each cut off one level below the deepest folder that they share. */
function siblingsOf(a: string, b: string): [string, string] {
  // The layers in src/ stand beside adapters/ and workers/, which lie between them in the order.
  const partsOf = (path: string): string[] => path.split(/(?<!^src)\//);
  const [left, right] = [partsOf(a), partsOf(b)];
  const depth = left.findIndex((part, index) => part !== right[index]) + 1;
  return [left.slice(0, depth).join("/"), right.slice(0, depth).join("/")];
}

/** The imports of the shortest cycle through `start`, if there is one. */
function cycleThrough(graph: Graph, start: string): string[] | undefined {
  const routes = new Map<string, string[]>([[start, []]]);
  for (const [node, route] of routes) {
    for (const [next, example] of graph.get(node) ?? []) {
      if (next === start) return [...route, example];
      if (!routes.has(next)) routes.set(next, [...route, example]);
    }
  }
  return undefined;
}

const graph = readGraph();
for (const folder of [...graph.keys()].filter((path) => !path.endsWith(".ts"))) {
  const cycle = cycleThrough(graph, folder);
  if (!cycle) continue;
  console.error(`${folder} is in an import cycle:\n  ${cycle.join("\n  ")}`);
  process.exitCode = 1;
}
