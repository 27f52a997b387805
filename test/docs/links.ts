import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { root } from "../support/child.ts";
import { lineAt } from "./pages.ts";

/** The links that lead into the repository. */
export function linksOf({ path, prose }) {
  return Array.from(prose.matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g), (match) => ({
    place: `${path}:${lineAt(prose, match.index)}`,
    file: match[1] ? posix.join(posix.dirname(path), match[1]) : path,
    anchor: match[2],
  }));
}

/** As GitHub makes them. */
function anchorsOf({ prose }) {
  return Array.from(prose.matchAll(/^#+ (.+)$/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-"),
  );
}

export function brokenLinks(pages) {
  const anchors = new Map(pages.map((page) => [page.path, anchorsOf(page)]));
  return pages.flatMap(linksOf).flatMap(({ place, file, anchor }) => {
    if (!anchors.has(file) && !existsSync(join(root, file))) return `${place}: there is no ${file}`;
    if (anchor === undefined || anchors.get(file)?.includes(anchor)) return [];
    return `${place}: ${file} has no #${anchor}`;
  });
}
