// Plays Celery's part against the SQS endpoint, with messages in the shape that Celery 5.6 sends.
import { celery } from "millrace/celery";
import { createSqsApi } from "millrace/sqs";
import { answerOf, signed } from "./signing.ts";
import { world } from "./world.ts";

const ENDPOINT = "http://127.0.0.1:1/";
const tokens = [
  { name: "narrow", token: "narrow", scopes: ["enqueue", "read", "consume"], queues: ["celery"] },
  { name: "sender", token: "sender", scopes: ["enqueue"] },
];
export const [NARROW, SENDER] = tokens.map(({ name, token }) => [name, token]);

const encode = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
const decode = (text) =>
  new TextDecoder().decode(Uint8Array.from(atob(text), (each) => each.charCodeAt(0)));

/** One link of a chain. */
export const signature = (task, id, args = [], { options, ...more } = {}) => ({
  task,
  args,
  kwargs: {},
  options: { task_id: id, ...options },
  subtask_type: null,
  immutable: false,
  ...more,
});

/** `chain` is in the order that it runs. `body` is the task's JSON text, in place of the rest. */
export function taskMessage(task, id, given = {}) {
  const { args = [], kwargs = {}, chain, embed, body, headers, envelope } = given;
  const rest = { callbacks: null, errbacks: null, chain: chain?.toReversed(), ...embed };
  const message = {
    body: encode(body ?? JSON.stringify([args, kwargs, rest])),
    "content-encoding": "utf-8",
    "content-type": "application/json",
    headers: { lang: "py", task, id, eta: null, expires: null, retries: 0, ...headers },
    properties: { delivery_info: { exchange: "", routing_key: "celery" }, body_encoding: "base64" },
    ...envelope,
  };
  return encode(JSON.stringify(message));
}

export function celeryWorld(options = {}, celeryOptions = {}) {
  const rest = world();
  const mill = rest.mill({ remoteQueues: ["celery", "app-reports"], ...options });
  const formats = { celery: celery(celeryOptions), "app-reports": celery(celeryOptions) };
  const app = createSqsApi({ mill, auth: { token: "owner", tokens }, formats });
  const call = async (action, input, as) => {
    const request = await signed(ENDPOINT, action, input, { as, at: rest.clock.now() });
    const { body, type, message } = await answerOf(app.fetch(new Request(ENDPOINT, request)));
    if (type) throw Object.assign(new Error(message), { name: type });
    return body;
  };
  const urlOf = (queue = "celery") => `${ENDPOINT}000000000000/${queue}`;
  const send = async (task, id, given = {}) => {
    const input = { QueueUrl: urlOf(given.queue), MessageBody: taskMessage(task, id, given) };
    return (await call("SendMessage", input, given.as)).MessageId;
  };

  /** The next task as a worker has it, or `undefined`. */
  async function receive(queue) {
    const QueueUrl = urlOf(queue);
    const [message] = (await call("ReceiveMessage", { QueueUrl })).Messages ?? [];
    if (!message) return undefined;
    const { headers, properties, body } = JSON.parse(decode(message.Body));
    const text = decode(body);
    const [args, kwargs, embed] = JSON.parse(text);
    const receipt = headers.millrace_receipt;
    const report = async (state, more) =>
      (await call("CeleryReport", { receipt, state, ...more })).isHeld;
    const remove = () => call("DeleteMessage", { QueueUrl, ReceiptHandle: message.ReceiptHandle });
    return {
      ...{ headers, properties, text, args, kwargs, embed, report, remove },
      renew: () => call("CeleryRenew", { receipts: [receipt] }),
      async start({ acksLate = false } = {}) {
        await report("RECEIVED");
        if (!acksLate) await remove();
        await report("STARTED", { acksLate });
      },
      succeed: (result) => report("SUCCESS", { result }),
      fail: () => report("FAILURE", { error: { name: "KeyError", message: "k", exception: "{}" } }),
      retry: (given = {}) =>
        send(headers.task, headers.id, {
          ...{ args, kwargs, queue, ...given },
          headers: { millrace_receipt: receipt, retries: headers.retries + 1, ...given.headers },
        }),
    };
  }
  const status = (id, { wait, as } = {}) => call("CeleryResult", { id, wait }, as);
  return { ...rest, mill, call, urlOf, send, receive, status };
}
