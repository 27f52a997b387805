// An SQS endpoint on the store under test, and the AWS SDK calling it in this process.
import { createSqsApi } from "millrace/sqs";
import { sdkClient } from "./signing.ts";
import { world } from "./world.ts";

const ENDPOINT = "http://127.0.0.1:1";
const TOKENS = [
  { name: "owner", token: "the-owners-secret-token", scopes: ["admin"] },
  {
    name: "app",
    token: "the-apps-secret-token",
    scopes: ["enqueue", "consume"],
    queues: ["q", "new"],
  },
];

function clientOf(app, clock, { name, token }) {
  const handle = async ({ path, method, headers, body }, { abortSignal: signal } = {}) => {
    const reply = await app.fetch(new Request(ENDPOINT + path, { method, headers, body, signal }));
    const bytes = new Uint8Array(await reply.arrayBuffer());
    return {
      response: {
        statusCode: reply.status,
        headers: Object.fromEntries(reply.headers),
        body: bytes,
      },
    };
  };
  const client = sdkClient(ENDPOINT, [name, token], {
    requestHandler: { handle },
    streamCollector: async (bytes) => bytes,
  });
  const followClock = (next) => (args) => {
    client.config.systemClockOffset = clock.now() - Date.now();
    return next(args);
  };
  client.middlewareStack.add(followClock, { step: "initialize" });
  return client;
}

export function sqsClientOf(mill, clock, token = TOKENS[0]) {
  return clientOf(createSqsApi({ mill, auth: { tokens: TOKENS } }), clock, token);
}

/** A queue's actions, without its URL. */
export function queueAt(sqs, name) {
  const QueueUrl = `${ENDPOINT}/000000000000/${name}`;
  const attributes = async (...AttributeNames) =>
    (await sqs.getQueueAttributes({ QueueUrl, AttributeNames })).Attributes;
  const all = { MessageSystemAttributeNames: ["All"], MessageAttributeNames: ["All"] };
  return {
    QueueUrl,
    attributes,
    arn: `arn:aws:sqs:us-east-1:000000000000:${name}`,
    send: (MessageBody, more) => sqs.sendMessage({ QueueUrl, MessageBody, ...more }),
    sendAll: (entries) =>
      sqs.sendMessageBatch({
        QueueUrl,
        Entries: entries.map((entry, index) => ({ Id: `e${index}`, ...entry })),
      }),
    receive: async (more, options) =>
      (await sqs.receiveMessage({ QueueUrl, MaxNumberOfMessages: 10, ...all, ...more }, options))
        .Messages ?? [],
    remove: ({ ReceiptHandle }) => sqs.deleteMessage({ QueueUrl, ReceiptHandle }),
    hide: ({ ReceiptHandle }, VisibilityTimeout) =>
      sqs.changeMessageVisibility({ QueueUrl, ReceiptHandle, VisibilityTimeout }),
    /** Visible, in flight and delayed. */
    async counts() {
      const found = await attributes("All");
      return ["", "NotVisible", "Delayed"].map(
        (end) => +found[`ApproximateNumberOfMessages${end}`],
      );
    },
  };
}

/** `intercept` is as in `world().intercepted`. */
export function sqsWorld(options = {}, intercept = (_, __, proceed) => proceed()) {
  const { intercepted, mill: open, ...rest } = world();
  const calls = [];
  const mill = intercepted((operation, request, proceed) => {
    calls.push(operation);
    return intercept(operation, request, proceed);
  }, options);
  const connect = (to, token) => sqsClientOf(to, rest.clock, token);
  const sqs = connect(mill);
  return {
    ...rest,
    mill,
    sqs,
    calls,
    /** With the scopes `enqueue` and `consume`, for the queues "q" and "new". */
    app: connect(mill, TOKENS[1]),
    /** A client of another process. */
    other: () => connect(open(options)),
    async create(QueueName = "q", Attributes = {}) {
      const fifo = QueueName.endsWith(".fifo") && { FifoQueue: "true" };
      await sqs.createQueue({ QueueName, Attributes: { ...fifo, ...Attributes } });
      return queueAt(sqs, QueueName);
    },
  };
}

export const bodiesOf = (messages) => messages.map(({ Body }) => Body);
export const countOf = ({ Attributes }) => Number(Attributes.ApproximateReceiveCount);
/** The class of the error that a call fails with. */
export const refusalOf = (call) =>
  call.then(
    () => "no error",
    ({ name }) => name,
  );
