/** @module-tag slow */
import { createClient } from "graphql-sse";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/child.ts";
import { take } from "../support/events.ts";
import { serve } from "../support/harness.ts";

test("a GraphQL mutation runs a job, whose message reaches the room's subscribers", async () => {
  const server = await serve({ configPath: "examples/graphql/wrangler.toml" });
  const url = new URL("/graphql", (await server.listen()).url).href;
  const client = createClient({ url, retryAttempts: 0 });
  onTestFinished(() => client.dispose());
  const run = async (query, variables) => (await take(client.iterate({ query, variables }), 1))[0];
  const post = (room, text) =>
    run("mutation ($room: ID!, $text: String!) { post(room: $room, text: $text) }", { room, text });
  const subscribe = (after) =>
    client.iterate({
      query: 'subscription ($after: ID) { messages(room: "7", after: $after) { offset text } }',
      variables: { after },
    });
  const next = async (subscription) => (await take(subscription, 1))[0].data.messages;

  const subscription = subscribe();
  const { data } = await post("7", "Darn it");
  const first = await next(subscription);
  expect(first.text).toBe("**** it");
  await eventually(async () =>
    expect(await run(`{ state(job: "${data.post}") }`)).toEqual({ data: { state: "succeeded" } }),
  );

  await post("8", "Another room's");
  await post("7", "Two\nlines");
  const second = await next(subscription);
  expect(second.text).toBe("Two\nlines");
  expect(await next(subscribe(first.offset))).toEqual(second);
});
