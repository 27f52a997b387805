import { context, propagation, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  CompositePropagator,
  W3CBaggagePropagator,
  W3CTraceContextPropagator,
} from "@opentelemetry/core";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { defineJob, Snooze } from "millrace";
import { openTelemetry } from "millrace/opentelemetry";
import { afterAll, beforeEach, expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { never, world } from "../support/world.ts";

const exporter = new InMemorySpanExporter();
const propagators = [new W3CTraceContextPropagator(), new W3CBaggagePropagator()];
trace.setGlobalTracerProvider(
  new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
);
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
propagation.setGlobalPropagator(new CompositePropagator({ propagators }));
const tracer = trace.getTracer("test");
beforeEach(() => exporter.reset());
afterAll(() => {
  for (const api of [trace, context, propagation]) api.disable();
});

const inApp = (name, work) =>
  tracer.startActiveSpan(name, (span) => Promise.resolve(work()).finally(() => span.end()));
const spans = (name) => exporter.getFinishedSpans().filter((span) => !name || span.name === name);

/** Each span's path from its root. */
function paths() {
  const byId = new Map(spans().map((span) => [span.spanContext().spanId, span]));
  const pathOf = (span) => {
    const parent = byId.get(span.parentSpanContext?.spanId);
    return parent ? `${pathOf(parent)} > ${span.name}` : span.name;
  };
  return spans().map(pathOf).sort();
}

const child = defineJob({ name: "child", queue: "other", run: () => 1 });
const order = defineJob({
  name: "order",
  async run(_, ctx) {
    await ctx.step("charge", ({ attempt }) =>
      inApp("bank", () => (attempt === 1 ? Promise.reject(new TypeError("No")) : 1)),
    );
    await ctx.call("ship", child);
  },
});

function traced(jobs) {
  const { mill, clock } = world();
  const open = () => mill({ jobs, middleware: [openTelemetry()] });
  return { producer: open(), consumer: open(), clock };
}

test("one trace runs from the enqueue to each attempt, step and child", async () => {
  const { producer, consumer } = traced([order, child]);
  const { id } = await inApp("request", () => producer.enqueue(order, "secret"));
  await inApp("unrelated", () => consumer.runUntilIdle({ fastForward: true }));
  const attempt = "request > send default > process default";
  expect([...new Set(paths())]).toEqual([
    "request",
    "request > send default",
    attempt,
    `${attempt} > send other`,
    `${attempt} > send other > process other`,
    `${attempt} > step charge`,
    `${attempt} > step charge > bank`,
    "unrelated",
  ]);
  const [[send], [process]] = [spans("send default"), spans("process default")];
  const common = {
    "messaging.system": "millrace",
    "messaging.destination.name": "default",
    "messaging.message.id": id,
  };
  expect(send).toMatchObject({
    kind: SpanKind.PRODUCER,
    attributes: { ...common, "messaging.operation.type": "send" },
  });
  expect(process).toMatchObject({
    kind: SpanKind.CONSUMER,
    attributes: { ...common, "messaging.operation.type": "process", "millrace.job.name": "order" },
    links: [{ context: { spanId: send.spanContext().spanId } }],
  });
  expect(spans("step charge").map(({ attributes }) => attributes["error.type"])).toEqual([
    "TypeError",
    undefined,
  ]);
  expect(JSON.stringify(spans().map(({ attributes }) => attributes))).not.toContain("secret");
});

test("a failure and a timeout are errors, and a snooze is not", async () => {
  const runs = {
    failing: () => Promise.reject(new Error("No")),
    hanging: never,
    snoozing: () => Promise.reject(new Snooze("1h")),
  };
  const jobs = Object.entries(runs).map(([name, run]) =>
    defineJob({ name, run, timeout: "1s", retry: { attempts: 1 } }),
  );
  const { producer, consumer, clock } = traced(jobs);
  for (const job of jobs) await producer.enqueue(job);
  await Promise.all([consumer.drain(), clock.advance("1m")]);
  const found = spans("process default").map(({ attributes, status }) => [
    attributes["millrace.job.name"],
    status.code,
    attributes["error.type"],
  ]);
  expect(found.sort()).toEqual([
    ["failing", SpanStatusCode.ERROR, "Error"],
    ["hanging", SpanStatusCode.ERROR, "timeout"],
    ["snoozing", SpanStatusCode.UNSET, undefined],
  ]);
});

test("a bulk enqueue is one span, keeps the app's labels, and leaves out baggage", async () => {
  const { producer } = traced([child]);
  const baggage = propagation.createBaggage({ large: { value: "x".repeat(4000) } });
  const [{ id }] = await context.with(propagation.setBaggage(context.active(), baggage), () =>
    producer.enqueueMany(child, [1, 2], { meta: { team: "blue" } }),
  );
  expect(spans()).toMatchObject([{ attributes: { "messaging.batch.message_count": 2 } }]);
  expect(Object.keys((await producer.get(id)).meta)).toEqual(["team", "traceparent"]);
});

test("a caller's traceparent goes on through the service, and reaches a remote worker without it", async () => {
  const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
  const post = (api, job, value = traceparent) =>
    api.call("POST /jobs", job, { headers: { traceparent: value } });
  const { producer, consumer } = traced([child]);
  await post(apiOf(producer), { name: "child" });
  await consumer.runUntilIdle();
  expect(spans().map((span) => span.spanContext().traceId)).toEqual([
    "a".repeat(32),
    "a".repeat(32),
  ]);
  const plain = apiOf(world().mill());
  for (const value of [traceparent, "nonsense"])
    await post(plain, { name: "any", queue: "remote" }, value);
  expect((await plain.claim({ limit: 2 })).map(({ meta }) => meta.traceparent)).toEqual([
    traceparent,
    undefined,
  ]);
});
