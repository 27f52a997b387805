// The AWS SDK and sqs-consumer against the SQS endpoint, on Node and in the reference Worker.
import { setTimeout as sleep } from "node:timers/promises";
import { QueueDoesNotExist, QueueNameExists, ReceiptHandleIsInvalid } from "@aws-sdk/client-sqs";
import { MillraceError } from "millrace";
import { createSqsApi } from "millrace/sqs";
import { Consumer } from "sqs-consumer";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/child.ts";
import { newQueue } from "../support/service.ts";
import { OWNER, sdkClient } from "../support/signing.ts";
import {
  SENDER,
  SQS_HOSTS,
  serveOnNode,
  startReferenceWorker,
  WORKER,
} from "../support/sqs-hosts.ts";
import { failure, never, range, world } from "../support/world.ts";

const SLOW = { tags: "slow" };

describe("on Node", () => testClients("Node"));
describe("in the reference Worker", SLOW, () => testClients("workerd"));

function testClients(name) {
  const host = {};
  beforeAll(async () => void Object.assign(host, await SQS_HOSTS[name]()));
  afterAll(() => host.close());

  /** A new queue, whose sender and consumer each have only their own scope. */
  async function setUp(Attributes = {}) {
    const QueueName = newQueue() + (Attributes.FifoQueue ? ".fifo" : "");
    const [admin, sender, worker] = [OWNER, SENDER, WORKER].map((as) => sdkClient(host.origin, as));
    const { QueueUrl } = await admin.createQueue({ QueueName, Attributes });
    const headers = { Authorization: "Bearer owner" };
    const stats = async () =>
      (await fetch(`${host.origin}/queues/${QueueName}`, { headers })).json();
    const errors = [];
    return {
      ...{ admin, sender, worker, QueueName, QueueUrl, errors },
      send: (MessageBody, more) => sender.sendMessage({ QueueUrl, MessageBody, ...more }),
      receive: async (more) => (await worker.receiveMessage({ QueueUrl, ...more })).Messages ?? [],
      settled: (counts) =>
        eventually(async () =>
          expect(await stats()).toMatchObject({ ready: 0, running: 0, ...counts }),
        ),
      consume(options) {
        const consumer = Consumer.create({
          queueUrl: QueueUrl,
          sqs: worker,
          suppressFifoWarning: true,
          messageSystemAttributeNames: ["All"],
          ...options,
        });
        consumer.on("error", (error) => errors.push(error.message));
        consumer.on("processing_error", () => {});
        onTestFinished(() => consumer.stop({ abort: true }));
        consumer.start();
      },
    };
  }

  test("a message goes through with its attributes, and is a job to the REST API", async () => {
    const { worker, QueueUrl, QueueName, send, receive, settled } = await setUp();
    expect(QueueUrl).toBe(`${host.origin}/000000000000/${QueueName}`);
    const MessageAttributes = {
      city: { DataType: "String", StringValue: "Zürich" },
      bytes: { DataType: "Binary", BinaryValue: Uint8Array.of(0, 255) },
    };
    // The SDK checks the MD5 sum of each body.
    const { MessageId, $metadata } = await send("héllo 🌍", { MessageAttributes });
    expect($metadata.requestId).toMatch(/^[\w-]{36}$/);
    await settled({ ready: 1 });
    const [message] = await receive({ MessageAttributeNames: ["All"] });
    expect(message).toMatchObject({ MessageId, Body: "héllo 🌍", MessageAttributes });
    await worker.deleteMessage({ QueueUrl, ReceiptHandle: message.ReceiptHandle });
    await settled({ succeeded: 1 });
  });

  test("the SDK throws its typed errors, and retries none of them", async () => {
    const { QueueName, QueueUrl } = await setUp();
    const sqs = sdkClient(host.origin, OWNER, { maxAttempts: 3 });
    const Attributes = { VisibilityTimeout: "7" };
    for (const [call, type, Code] of [
      [sqs.getQueueUrl({ QueueName: "absent" }), QueueDoesNotExist, "NonExistentQueue"],
      [sqs.createQueue({ QueueName, Attributes }), QueueNameExists, "QueueAlreadyExists"],
      [sqs.deleteMessage({ QueueUrl, ReceiptHandle: "x" }), ReceiptHandleIsInvalid, "Invalid"],
    ].map(([call, ...rest]) => [failure(call), ...rest])) {
      expect(await call).toBeInstanceOf(type);
      expect(await call).toMatchObject({
        Code: expect.stringContaining(Code),
        $metadata: { attempts: 1 },
      });
    }
    const wrong = sdkClient(host.origin, ["token", "wrong"], { maxAttempts: 3 });
    expect(
      await failure(wrong.sendMessage({ QueueUrl, MessageBody: "x".repeat(1e6) })),
    ).toMatchObject({
      name: "SignatureDoesNotMatch",
      $metadata: { attempts: 1 },
    });
  });

  test("a refusal for clock skew tells the SDK the time", async () => {
    const sqs = sdkClient(host.origin, OWNER, { systemClockOffset: 3_600_000 });
    expect((await failure(sqs.listQueues())).name).toBe("RequestExpired");
    expect((await sqs.listQueues()).$metadata.httpStatusCode).toBe(200);
  });

  test("a send wakes a long poll", async () => {
    const { send, receive } = await setUp();
    const waiting = receive({ WaitTimeSeconds: 20 });
    expect(await Promise.race([waiting, sleep(150, "waiting")])).toBe("waiting");
    await send("now");
    expect(await waiting).toMatchObject([{ Body: "now" }]);
  });

  test("a long poll that its client has left loses no message", SLOW, async () => {
    const { worker, QueueUrl, send, receive } = await setUp();
    const abortSignal = AbortSignal.timeout(300);
    const poll = { QueueUrl, WaitTimeSeconds: 20, VisibilityTimeout: 2 };
    await failure(worker.receiveMessage(poll, { abortSignal }));
    await send("kept");
    expect(await receive({ WaitTimeSeconds: 20 })).toMatchObject([{ Body: "kept" }]);
  });

  test("sqs-consumer gets a message again after its handler throws", async () => {
    const { send, consume, settled, errors } = await setUp();
    const counts = [];
    consume({
      terminateVisibilityTimeout: true,
      async handleMessage(message) {
        if (counts.push(message.Attributes.ApproximateReceiveCount) < 3) throw new Error("Not yet");
        return message;
      },
    });
    await send("flaky");
    await settled({ succeeded: 1 });
    expect([counts, errors]).toEqual([["1", "2", "3"], []]);
  });

  test("a message that always fails reaches the dead-letter queue", async () => {
    const dead = await setUp();
    const { Attributes } = await dead.admin.getQueueAttributes({
      QueueUrl: dead.QueueUrl,
      AttributeNames: ["QueueArn"],
    });
    const policy = { deadLetterTargetArn: Attributes.QueueArn, maxReceiveCount: 2 };
    const { send, consume } = await setUp({ RedrivePolicy: JSON.stringify(policy) });
    let tries = 0;
    const handleMessage = () => Promise.reject(new Error(`Try ${++tries}`));
    consume({ terminateVisibilityTimeout: true, handleMessage });
    await send("poison");
    expect(await dead.receive({ WaitTimeSeconds: 20 })).toMatchObject([{ Body: "poison" }]);
    expect(tries).toBe(2);
  });

  test.each([
    ["standard", {}],
    ["FIFO", { FifoQueue: "true", ContentBasedDeduplication: "true" }],
  ])(
    "sqs-consumer handles batches of a %s queue, and gets again one that failed",
    async (_, given) => {
      const { sender, QueueUrl, consume, settled, errors } = await setUp(given);
      const MessageGroupId = given.FifoQueue && "all";
      const Entries = range(10).map((n) => ({ Id: `m${n}`, MessageBody: `${n}`, MessageGroupId }));
      await sender.sendMessageBatch({ QueueUrl, Entries });
      const batches = [];
      consume({
        batchSize: 10,
        terminateVisibilityTimeout: true,
        async handleMessageBatch(messages) {
          if (batches.push(messages.map(({ Body }) => +Body).sort()) === 1)
            throw new Error("Not yet");
          return messages;
        },
      });
      await settled({ succeeded: 10 });
      expect([batches[0], batches.slice(1).flat().sort()]).toEqual([range(10), range(10)]);
      expect(errors).toEqual([expect.stringContaining("Not yet")]);
    },
  );

  test.each(["handleMessage", "handleMessageBatch"])(
    "a heartbeat keeps a slow %s's message from other consumers",
    SLOW,
    async (handler) => {
      const { send, consume, settled } = await setUp();
      let runs = 0;
      const options = {
        visibilityTimeout: 3,
        heartbeatInterval: 0.5,
        [handler]: (given) => sleep(runs++ === 0 ? 4500 : 0, given),
      };
      consume(options);
      consume(options);
      await send("slow");
      await settled({ succeeded: 1 });
      expect(runs).toBe(1);
    },
  );

  test("a message that is not deleted comes back when its visibility ends", SLOW, async () => {
    const { send, consume, settled } = await setUp({ VisibilityTimeout: "1" });
    let runs = 0;
    consume({ handleMessage: async (message) => (++runs === 3 ? message : undefined) });
    await send("kept");
    await settled({ succeeded: 1, dead: 0 });
    expect(runs).toBe(3);
  });

  test("two consumers keep each FIFO group's order, through a failure and a duplicate", async () => {
    const { send, consume, settled, errors } = await setUp({
      FifoQueue: "true",
      ContentBasedDeduplication: "true",
    });
    for (const body of ["a1", "b1", "a2", "a1", "b2", "a3", "b3"])
      await send(body, { MessageGroupId: body[0] });
    const seen = { a: [], b: [] };
    const handleMessage = async (message) => {
      const group = seen[message.Attributes.MessageGroupId];
      if (group.push(message.Body) === 2 && group === seen.a) throw new Error("Not yet");
      return message;
    };
    consume({ terminateVisibilityTimeout: true, handleMessage });
    consume({ terminateVisibilityTimeout: true, handleMessage });
    await settled({ succeeded: 6 });
    expect([seen, errors]).toEqual([{ a: ["a1", "a2", "a2", "a3"], b: ["b1", "b2", "b3"] }, []]);
  });
}

test("the reference Worker has no SQS endpoint until it is turned on", SLOW, async () => {
  const { origin, close } = await startReferenceWorker();
  onTestFinished(close);
  expect((await failure(sdkClient(origin).listQueues())).message).toContain("MILLRACE_SQS");
});

test("MILLRACE_CELERY_QUEUES turns it on, and marks those queues", SLOW, async () => {
  const { origin, close } = await startReferenceWorker({ MILLRACE_CELERY_QUEUES: "celery, more" });
  onTestFinished(close);
  const send = async (QueueName) => {
    const { QueueUrl } = await sdkClient(origin).createQueue({ QueueName });
    return sdkClient(origin).sendMessage({ QueueUrl, MessageBody: "plain" });
  };
  expect((await failure(send("more"))).message).toContain("Celery");
  expect(await send("other")).toHaveProperty("MessageId");
});

test.each([
  ["is down", () => Promise.reject(new MillraceError("store_overloaded", "Busy")), 503],
  ["has a fault", () => Promise.reject(new MillraceError("store_failed", "Corrupt")), 500],
  ["does not answer", never, 503],
])("the SDK tries again while the store %s", async (_, broken, status) => {
  const { intercepted } = world();
  let isBroken = false;
  const mill = intercepted((_operation, _request, proceed) => (isBroken ? broken() : proceed()));
  const app = createSqsApi({ mill, auth: { token: "owner" }, timeout: 300 });
  const { origin, close } = await serveOnNode(app);
  onTestFinished(close);
  const sqs = sdkClient(origin, OWNER, { maxAttempts: 2 });
  await mill.migrate();
  isBroken = true;
  const error = await failure(sqs.createQueue({ QueueName: "a" }));
  expect(error).toMatchObject({
    $fault: "server",
    $metadata: { attempts: 2, httpStatusCode: status },
  });
});

test("the SDK takes the rate limit for throttling, and tries again", async () => {
  const answers = [false, true];
  const binding = { limit: async () => ({ success: answers.shift() }) };
  const options = { mill: world().mill(), auth: { token: "owner" } };
  const { origin, close } = await serveOnNode(
    createSqsApi({ ...options, rateLimit: { binding, per: "1s" } }),
  );
  onTestFinished(close);
  const { $metadata } = await sdkClient(origin, OWNER, { maxAttempts: 2 }).listQueues();
  expect($metadata.attempts).toBe(2);
});

test("an SDK whose clock is an hour behind the mill's corrects it, and tries again", async () => {
  const mill = world().mill();
  await mill.clock.advance("1h");
  const { origin, close } = await serveOnNode(createSqsApi({ mill, auth: { token: "owner" } }));
  onTestFinished(close);
  const sqs = sdkClient(origin, OWNER, { maxAttempts: 2 });
  expect((await sqs.listQueues()).$metadata.attempts).toBe(2);
  expect((await sqs.listQueues()).$metadata.attempts).toBe(1);
});
