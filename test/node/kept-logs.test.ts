import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { storeTemplateFor } from "../../src/cli/init/stores.ts";
import { filesOf } from "../../src/cli/init/templates.ts";
import { root } from "../support/child.ts";

test("every Worker that we offer for deploying keeps its logs", () => {
  const paths = [
    "wrangler.toml",
    "examples/graphql/wrangler.toml",
    "examples/moving-stores/wrangler.toml",
    "examples/split-workers/consumer.toml",
    "examples/split-workers/producer.toml",
  ];
  const written = filesOf({ name: "app", store: storeTemplateFor(), token: "t", source: "" });
  const texts = paths.map((path) => readFileSync(join(root, path), "utf8"));
  for (const text of [written["wrangler.toml"], ...texts])
    expect(parse(text).observability).toEqual({ enabled: true });
});
