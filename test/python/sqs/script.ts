// One script of SQS calls, for any server. It gives each call's answer, less what differs from run to run.
import { setTimeout as sleep } from "node:timers/promises";

const text = (StringValue, DataType = "String") => ({ DataType, StringValue });
const entries = (count, fields) =>
  Array.from({ length: count }, (_, n) => ({ Id: `m${n}`, ...fields(n) }));
const COUNTS = ["", "NotVisible", "Delayed"].map((end) => `ApproximateNumberOfMessages${end}`);

/** The form that each of these must have. Its value is the server's own. */
const VARYING = {
  MessageId: /^\S{1,100}$/,
  ReceiptHandle: /^.{1,1024}$/,
  NextToken: /^.+$/,
  SenderId: /^.+$/,
  SequenceNumber: /^\d+$/,
  SentTimestamp: /^\d{13}$/,
  ApproximateFirstReceiveTimestamp: /^\d{13}$/,
  CreatedTimestamp: /^\d{10}(\.\d+)?$/,
  LastModifiedTimestamp: /^\d{10}(\.\d+)?$/,
  Message: /./,
};

function comparable(key, value) {
  if (key === "$metadata") return undefined;
  if (value instanceof Uint8Array) return [...value];
  // SDKs give their users the same for a list that is empty and for one that is absent.
  if (Array.isArray(value) && value.length === 0) return undefined;
  if (typeof value !== "string") return value;
  if (VARYING[key]?.test(value)) return `(${key})`;
  const plain = value
    .replace(/^http:\/\/[^/]+\/\d{12}\//, "(url)/")
    .replace(/:\d{12}:/, ":(account):");
  return key === "RedrivePolicy" ? JSON.parse(plain) : plain.slice(0, 200);
}

export async function runScript(sqs) {
  const answers = {};
  /** Records the part that `pick` gives of a call's answer, or else its error's code. */
  const step = async (name, call, pick = (answer) => answer) => {
    if (name in answers) throw new Error(`Two steps are named ${name}.`);
    try {
      const answer = await call;
      answers[name] = JSON.parse(JSON.stringify(pick(answer) ?? null, comparable) ?? "null");
      return answer;
    } catch (error) {
      if (!error.$metadata) throw error;
      answers[name] = error.name;
    }
  };
  const queue = async (QueueName, Attributes) => {
    const { QueueUrl } = await sqs.createQueue({ QueueName, Attributes });
    const on = (action) => (more) => sqs[action]({ QueueUrl, ...more });
    const attributes = async (...AttributeNames) =>
      (await on("getQueueAttributes")({ AttributeNames })).Attributes;
    return {
      ...{ QueueUrl, on, attributes },
      send: (MessageBody, more) => on("sendMessage")({ MessageBody, ...more }),
      receive: async (more) => (await on("receiveMessage")(more)).Messages ?? [],
      counts: () => attributes(...COUNTS),
    };
  };
  for (const part of [queues, sending, attributesOfMessages, receiving, batches, fifo, redrive])
    await part({ sqs, step, queue });
  return answers;
}

const bodies = (messages) => messages.map(({ Body }) => Body).join();

async function queues({ sqs, step, queue }) {
  const create = (QueueName, Attributes) => sqs.createQueue({ QueueName, Attributes });
  await step("list no queues", sqs.listQueues({}));
  await step("create", create("list-a", { VisibilityTimeout: "45" }));
  await step("create again", create("list-a", { VisibilityTimeout: "45" }));
  await step("create again with no attributes", create("list-a"));
  await step("create again with another value", create("list-a", { VisibilityTimeout: "46" }));
  await step("create with a name of 80 characters", create("n".repeat(80)));
  await step("create with a name of 81 characters", create("n".repeat(81)));
  await step("create with a name that starts with a dash", create("-dash"));
  await step("create with a space in the name", create("a b"));
  await step("create with a dot in the name", create("a.b"));
  await step("create with an unknown attribute", create("bad-1", { Colour: "red" }));
  await step("create with too long a timeout", create("bad-2", { VisibilityTimeout: "43201" }));
  await step("create with too small a size", create("bad-3", { MaximumMessageSize: "1023" }));
  await step("create FIFO without the suffix", create("bad-4", { FifoQueue: "true" }));
  await step("create with the suffix and not FIFO", create("bad-5.fifo"));
  await step("create with a KMS key", create("kms", { KmsMasterKeyId: "alias/aws/sqs" }));
  await step("create with tags", sqs.createQueue({ QueueName: "tagged", tags: { a: "b" } }));

  const { on, attributes, send, counts } = await queue("list-b");
  await queue("list-c");
  await step("find", sqs.getQueueUrl({ QueueName: "list-b" }));
  await step("find a missing queue", sqs.getQueueUrl({ QueueName: "absent" }));
  await step("find in another case", sqs.getQueueUrl({ QueueName: "LIST-B" }));
  await step("list by prefix", sqs.listQueues({ QueueNamePrefix: "list-" }));
  await step("list by a prefix that matches none", sqs.listQueues({ QueueNamePrefix: "zz" }));
  await step("list a page", sqs.listQueues({ QueueNamePrefix: "list-", MaxResults: 2 }));
  const { SqsManagedSseEnabled, ...described } = await attributes("All");
  await step("describe", described);
  await step("describe encryption", { SqsManagedSseEnabled });
  await step("describe some", attributes("QueueArn", "DelaySeconds"));
  await step("describe nothing", attributes());
  await step("describe an attribute that is not set", attributes("RedrivePolicy"));
  await step("describe an unknown attribute", attributes("Colour"));
  const set = (Attributes) => on("setQueueAttributes")({ Attributes });
  await step("set", set({ VisibilityTimeout: "7", ReceiveMessageWaitTimeSeconds: "3" }));
  await step(
    "describe what was set",
    attributes("VisibilityTimeout", "ReceiveMessageWaitTimeSeconds"),
  );
  await step("set an unknown attribute", set({ Colour: "red" }));
  await step("set too long a delay", set({ DelaySeconds: "901" }));
  await set({ DelaySeconds: "0" });
  await send("a");
  await send("b", { DelaySeconds: 100 });
  await step("purge", on("purgeQueue")());
  await step("count after a purge", counts());
  await step("purge again at once", on("purgeQueue")());
  await step("tag", on("tagQueue")({ Tags: { a: "b" } }));
  await step(
    "add a permission",
    on("addPermission")({ Label: "a", AWSAccountIds: ["111111111111"], Actions: ["SendMessage"] }),
  );
  await step("delete a queue", on("deleteQueue")());
  await step("find a deleted queue", sqs.getQueueUrl({ QueueName: "list-b" }));
  await step("list after a deletion", sqs.listQueues({ QueueNamePrefix: "list-" }));
  const held = { ReceiptHandle: "x", VisibilityTimeout: 1 };
  for (const [action, more] of Object.entries({
    sendMessage: { MessageBody: "a" },
    sendMessageBatch: { Entries: [{ Id: "a", MessageBody: "a" }] },
    receiveMessage: {},
    deleteMessage: held,
    changeMessageVisibility: held,
    getQueueAttributes: {},
    purgeQueue: {},
    deleteQueue: {},
  }))
    await step(`${action} on a deleted queue`, on(action)(more));
}

async function sending({ step, queue }) {
  const { send, receive, counts } = await queue("sending");
  for (const [name, body] of Object.entries({
    text: "hello",
    JSON: '{ "big": 12345678901234567890 }',
    "other scripts": "héllo 世界 🌍",
    markup: '<a href="x">&amp;</a>\t\r\n',
    "500 KiB": "x".repeat(500 * 1024),
  })) {
    await step(`send ${name}`, send(body));
    await step(`receive ${name}`, receive(), ([message]) => ({
      ...message,
      same: message?.Body === body,
    }));
  }
  await step("send 1 MiB", (await queue("large")).send("x".repeat(1024 * 1024)));
  await step("send over 1 MiB", send("x".repeat(1024 * 1024 + 1)));
  await step("send with a delay", send("later", { DelaySeconds: 5 }));
  await step("count with one delayed", counts());
  await step("receive before the delay ends", receive());
  await step("wait for the delay to end", receive({ WaitTimeSeconds: 10 }), bodies);
  await step("send nothing", send(""));
  await step("send a control character", send("a\u0000b"));
  await step("send with too long a delay", send("a", { DelaySeconds: 901 }));
  await step(
    "send with a deduplication id to a standard queue",
    send("a", { MessageDeduplicationId: "a" }),
  );
  await step("send with a group to a standard queue", send("a", { MessageGroupId: "a" }));

  const small = await queue("small", { MaximumMessageSize: "1024", DelaySeconds: "100" });
  await step("send over the queue's size", small.send("x".repeat(1025)));
  await small.send("a");
  await step("count with the queue's delay", small.counts());
  await small.send("b", { DelaySeconds: 0 });
  await step("receive one that overrides the queue's delay", small.receive(), bodies);
}

async function attributesOfMessages({ step, queue }) {
  const { send, receive } = await queue("attributes", { VisibilityTimeout: "0" });
  const MessageAttributes = {
    "shop.city": text("Zürich"),
    "shop.id": text("42", "Number"),
    price: text("1.5", "Number.float"),
    Zed: text("upper case sorts first", "String.note"),
    photo: { DataType: "Binary", BinaryValue: Uint8Array.of(0, 1, 255) },
  };
  await step("send attributes", send("a", { MessageAttributes }));
  for (const names of [["All"], [".*"], ["price"], ["shop.*"], ["absent"], []]) {
    await sleep(5);
    await step(`receive the attributes [${names}]`, receive({ MessageAttributeNames: names }));
  }
  const sendWith = (MessageAttributes) => send("a", { MessageAttributes });
  await step("send an attribute of an unknown type", sendWith({ a: text("a", "Colour") }));
  await step("send an attribute with no value", sendWith({ a: { DataType: "String" } }));
  await step("send an attribute that is not a number", sendWith({ a: text("a", "Number") }));
  await step("send an attribute with a space in its name", sendWith({ "a b": text("a") }));
  await step("send an attribute with a reserved name", sendWith({ "AWS.a": text("a") }));
  const eleven = Object.fromEntries(entries(11, () => ({})).map(({ Id }) => [Id, text("a")]));
  await step("send eleven attributes", sendWith(eleven));

  const traced = await queue("traced");
  const MessageSystemAttributes = {
    AWSTraceHeader: text("Root=1-5759e988-bd862e3fe1be46a994272793"),
  };
  await step("send a trace header", traced.send("a", { MessageSystemAttributes }));
  await step(
    "receive a trace header",
    traced.receive({ MessageSystemAttributeNames: ["AWSTraceHeader"] }),
  );
}

async function receiving({ step, queue }) {
  const { on, send, receive, counts } = await queue("receiving");
  const change = ({ ReceiptHandle }, VisibilityTimeout) =>
    on("changeMessageVisibility")({ ReceiptHandle, VisibilityTimeout });
  const remove = ({ ReceiptHandle }) => on("deleteMessage")({ ReceiptHandle });
  const counted = { MessageSystemAttributeNames: ["ApproximateReceiveCount"] };
  await step("receive from an empty queue", on("receiveMessage")());
  await step("wait on an empty queue", receive({ WaitTimeSeconds: 1 }));
  for (const [name, value] of [
    ["MaxNumberOfMessages", 0],
    ["MaxNumberOfMessages", 11],
    ["WaitTimeSeconds", -1],
    ["WaitTimeSeconds", 21],
    ["VisibilityTimeout", 43_201],
  ])
    await step(`receive with ${name} ${value}`, receive({ [name]: value }));

  await send("a");
  const [first] = await step("receive all system attributes", receive({ AttributeNames: ["All"] }));
  await step("count with one in flight", counts());
  await step("receive while it is in flight", receive());
  await step("extend", change(first, 100));
  await step("extend by too much", change(first, 43_201));
  await step("release", change(first, 0));
  await sleep(5);
  await step("count after a release", counts());
  const [second] = await step("receive it again", receive({ ...counted, VisibilityTimeout: 1 }));
  await step("a new receive has a new handle", first.ReceiptHandle !== second.ReceiptHandle);
  await sleep(1200);
  await step("count after a timeout", counts());
  await step("extend after a timeout", change(second, 0));
  await sleep(5);
  const [third] = await step("receive after a timeout", receive(counted));
  await step("delete", remove(third));
  await step("delete again", remove(third));
  await step("extend a deleted message", change(third, 10));
  await step("count after a delete", counts());
  await step("delete with a false handle", remove({ ReceiptHandle: "false" }));
  await step("extend with a false handle", change({ ReceiptHandle: "false" }, 10));

  await send("late");
  const [late] = await receive({ VisibilityTimeout: 0 });
  await sleep(5);
  await step("delete after a timeout", remove(late));
  await step("count after a late delete", counts());
  await send("twice");
  const [stale] = await receive({ VisibilityTimeout: 0 });
  await sleep(5);
  await receive();
  await step("delete with an earlier handle", remove(stale));
  await step("count after a delete with an earlier handle", counts());

  const waiting = receive({ WaitTimeSeconds: 10 });
  await sleep(100);
  await send("wake");
  await step("wait for a send", waiting, bodies);
}

async function batches({ step, queue }) {
  const { on, receive, counts } = await queue("batches");
  const send = (Entries) => on("sendMessageBatch")({ Entries });
  const numbered = (n) => ({ MessageBody: String(n) });
  await step(
    "send a batch",
    send(entries(10, (n) => ({ ...numbered(n), MessageAttributes: { n: text(`${n}`) } }))),
  );
  await step("receive one by default", receive(), bodies);
  const held = await step("receive several", receive({ MaxNumberOfMessages: 4 }), bodies);
  const handles = [...held.map(({ ReceiptHandle }) => ReceiptHandle), "false"];
  const named = (picks, more) =>
    entries(picks.length, (n) => ({ ReceiptHandle: handles[picks[n]], ...more }));
  await step(
    "release a batch, one falsely",
    on("changeMessageVisibilityBatch")({ Entries: named([0, 4, 1], { VisibilityTimeout: 0 }) }),
  );
  await step(
    "delete a batch, one falsely",
    on("deleteMessageBatch")({ Entries: named([2, 4, 3]) }),
  );
  await sleep(5);
  await step("count after the batches", counts());
  await step(
    "send a batch with one bad delay",
    send(entries(2, (n) => ({ ...numbered(n), DelaySeconds: n * 901 }))),
  );
  await step(
    "send a batch that is too large",
    send(entries(2, () => ({ MessageBody: "x".repeat(600_000) }))),
  );
  for (const [action, fields] of Object.entries({
    sendMessageBatch: numbered,
    deleteMessageBatch: () => ({ ReceiptHandle: "false" }),
    changeMessageVisibilityBatch: () => ({ ReceiptHandle: "false", VisibilityTimeout: 1 }),
  })) {
    const call = (Entries) => on(action)({ Entries });
    await step(`${action} of none`, call([]));
    await step(`${action} of eleven`, call(entries(11, fields)));
    await step(`${action} with an id twice`, call(entries(2, (n) => ({ ...fields(n), Id: "a" }))));
    await step(`${action} with a bad id`, call([{ ...fields(0), Id: "a.b" }]));
  }
}

async function fifo({ step, queue }) {
  const { on, send, receive, attributes, counts } = await queue("orders.fifo", {
    FifoQueue: "true",
  });
  const put = (body, id = body) =>
    send(body, { MessageGroupId: body[0], MessageDeduplicationId: id });
  const remove = ({ ReceiptHandle }) => on("deleteMessage")({ ReceiptHandle });
  await step(
    "describe a FIFO queue",
    attributes(
      "FifoQueue",
      "ContentBasedDeduplication",
      "DeduplicationScope",
      "FifoThroughputLimit",
    ),
  );
  await step("send to FIFO with no group", send("a", { MessageDeduplicationId: "a" }));
  await step("send to FIFO with no deduplication id", send("a", { MessageGroupId: "a" }));
  await step(
    "send to FIFO with a delay",
    send("a", { MessageGroupId: "a", MessageDeduplicationId: "a", DelaySeconds: 5 }),
  );
  await step("send to FIFO", put("a1"));
  await step("send a duplicate", put("a1"));
  for (const body of ["a2", "b1", "a3"]) await put(body);
  await step("count without the duplicate", counts());
  const [a1] = await step("receive from FIFO", receive({ AttributeNames: ["All"] }));
  await step("receive while a group is held", receive({ MaxNumberOfMessages: 10 }), bodies);
  await step("receive while every group is held", receive());
  await remove(a1);
  const [a2] = await step("receive the next of a group", receive(), bodies);
  await on("changeMessageVisibility")({ ReceiptHandle: a2.ReceiptHandle, VisibilityTimeout: 0 });
  await sleep(5);
  const rest = await step(
    "receive several of a group",
    receive({ MaxNumberOfMessages: 10 }),
    bodies,
  );
  for (const message of rest) await remove(message);

  const hashed = await queue("hashed.fifo", {
    FifoQueue: "true",
    ContentBasedDeduplication: "true",
  });
  for (const body of ["same", "same", "other"]) await hashed.send(body, { MessageGroupId: "g" });
  await step("count with deduplication by content", hashed.counts());
  const [same] = await step(
    "receive a content's deduplication id",
    hashed.receive({ MessageSystemAttributeNames: ["MessageDeduplicationId"] }),
  );
  await hashed.on("deleteMessage")({ ReceiptHandle: same.ReceiptHandle });
  await hashed.send("same", { MessageGroupId: "g" });
  await step("count after a duplicate of a deleted message", hashed.counts());
}

async function redrive({ step, queue }) {
  const dead = await queue("dead");
  const { QueueArn } = await dead.attributes("QueueArn");
  const policy = (deadLetterTargetArn) => ({
    RedrivePolicy: JSON.stringify({ deadLetterTargetArn, maxReceiveCount: 2 }),
  });
  await step(
    "create with a missing dead-letter queue",
    queue("bad-6", policy(`${QueueArn}-absent`)),
  );
  await step("create with a policy that is not JSON", queue("bad-7", { RedrivePolicy: "{" }));
  await step(
    "create FIFO with a standard dead-letter queue",
    queue("bad-8.fifo", { FifoQueue: "true", ...policy(QueueArn) }),
  );
  const { on, send, receive, attributes, counts } = await queue("source", policy(QueueArn));
  await step("describe a redrive policy", attributes("RedrivePolicy"));
  const sent = await send("poison", { MessageAttributes: { a: text("b") } });
  for (const turn of ["first", "second", "third"]) {
    await step(`receive a ${turn} time, of two allowed`, receive({ VisibilityTimeout: 0 }), bodies);
    await sleep(5);
  }
  await step("count after a redrive", counts());
  const [letter] = await step(
    "receive a dead letter",
    dead.receive({ MessageAttributeNames: ["All"] }),
  );
  await step("a dead letter keeps its id", letter?.MessageId === sent.MessageId);
  await step("list a dead-letter queue's sources", dead.on("listDeadLetterSourceQueues")());
  await on("setQueueAttributes")({ Attributes: { RedrivePolicy: "" } });
  await step("describe a policy that was removed", attributes("RedrivePolicy"));
}
