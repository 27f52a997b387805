import { env } from "cloudflare:workers";
import { durableStore } from "millrace/durable-object";
import { defineWorker } from "millrace/workers";
import { expect, onTestFinished, test } from "vitest";
import { newNamespace } from "#store";
import { probe } from "../fixtures/worker.ts";
import { alarmOf, eventually, mill } from "../support/consumers.ts";
import { recordingLogger } from "../support/world.ts";

const refuse = () => Promise.reject(new Error("down"));

test("a consumer object forwards a job and the queue's own runs it, with no cron", async () => {
  const spare = newNamespace();
  probe.fallback = () => durableStore(spare);
  onTestFinished(() => {
    probe.fallback = undefined;
  });
  const cutOff = defineWorker({
    store: (env) => ({ ...durableStore(env.MILLRACE_STORE), binding: {}, enqueue: refuse }),
    fallback: probe.fallback,
    log: recordingLogger(),
  });
  const { id } = await cutOff.client(env).enqueue("echo", 7, { queue: "forwarded" });
  expect(await mill().result(id)).toBe(7);
  await eventually(async () => expect(await alarmOf("millrace.fallback")).toBeNull());
});

/** A Worker whose stores are new, and count their calls. */
function watched(sleepy) {
  const [namespaces, calls] = [{ store: newNamespace(), fallback: newNamespace() }, []];
  const state = { isDown: false };
  const open = (name) => () =>
    new Proxy(
      { ...durableStore(namespaces[name]), sleepsWhenIdle: name === sleepy },
      {
        get(real, call) {
          if (typeof real[call] !== "function" || call === "close") return real[call];
          return (request) =>
            calls.push(name) && (name === "store" && state.isDown ? refuse() : real[call](request));
        },
      },
    );
  const worker = defineWorker({
    store: open("store"),
    fallback: open("fallback"),
    log: recordingLogger(),
  });
  // Its wake-ups are lost.
  const quiet = {
    MILLRACE_CONSUMER: {
      idFromName: env.MILLRACE_CONSUMER.idFromName.bind(env.MILLRACE_CONSUMER),
      get: () => ({ wake: refuse }),
    },
  };
  const start = Math.ceil(Date.now() / 3_600_000) * 3_600_000;
  const tick = (minute) => worker.scheduled({ scheduledTime: start + minute * 60_000 }, env);
  return { calls, state, tick, client: () => worker.client(quiet) };
}

test("between sweeps, cron reads the fallback, and calls a store that sleeps only to forward", async () => {
  const { calls, state, tick, client } = watched("store");
  await tick(0);
  calls.length = 0;
  await tick(1);
  expect(calls).toEqual(["fallback"]);
  state.isDown = true;
  await client().enqueue("later", null, { queue: "by-cron", delay: "1d" });
  state.isDown = false;
  await tick(2);
  expect(await client().stats("by-cron")).toMatchObject({ scheduled: 1 });
});

test("cron lets a fallback that sleeps do so", async () => {
  const { calls, tick } = watched("fallback");
  for (const minute of [0, 1, 29, 30]) await tick(minute);
  expect(calls.filter((name) => name === "fallback")).toHaveLength(2);
});
