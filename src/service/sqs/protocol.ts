// Recognises a request for SQS, finds its action, and writes answers as SQS does.
import type { Context } from "hono";
import { html } from "hono/html";
import type { MillraceError } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { sendJson } from "../http/problems.ts";
import type { Action } from "./action.ts";
import { ACTIONS } from "./actions/index.ts";
import { SqsError, toSqsError } from "./errors.ts";
import type { SqsSettings } from "./options.ts";

const TARGET = "AmazonSQS.";
const JSON_TYPE = "application/x-amz-json-1.0";
const SIGNED_FOR_SQS = "/sqs/aws4_request";

/** Every action in AWS's reference. */
const AWS_ACTIONS = [
  "AddPermission",
  "CancelMessageMoveTask",
  "ChangeMessageVisibility",
  "ChangeMessageVisibilityBatch",
  "CreateQueue",
  "DeleteMessage",
  "DeleteMessageBatch",
  "DeleteQueue",
  "GetQueueAttributes",
  "GetQueueUrl",
  "ListDeadLetterSourceQueues",
  "ListMessageMoveTasks",
  "ListQueues",
  "ListQueueTags",
  "PurgeQueue",
  "ReceiveMessage",
  "RemovePermission",
  "SendMessage",
  "SendMessageBatch",
  "SetQueueAttributes",
  "StartMessageMoveTask",
  "TagQueue",
  "UntagQueue",
];

export function isForSqs({ req }: Context): boolean {
  if (req.header("X-Amz-Target")?.startsWith(TARGET)) return true;
  const credential = req.header("Authorization") ?? req.query("X-Amz-Credential");
  return credential?.includes(SIGNED_FOR_SQS) ?? false;
}

function speaksQuery({ req }: Context): boolean {
  return !req.header("X-Amz-Target") && !req.header("Content-Type")?.includes("json");
}

export function actionNameOf(c: Context): string {
  if (speaksQuery(c)) {
    throw new SqsError(
      "UnsupportedOperation",
      "This endpoint speaks SQS's JSON protocol, and not the older query protocol with XML answers. Upgrade the AWS SDK.",
    );
  }
  const target = c.req.header("X-Amz-Target");
  if (c.req.method === "POST" && target?.startsWith(TARGET)) return target.slice(TARGET.length);
  throw new SqsError(
    "MissingAction",
    `Send a POST with the header X-Amz-Target: ${TARGET}<action>.`,
  );
}

export function actionNamed(name: string, { formats }: SqsSettings): Action {
  const tables = [ACTIONS, ...[...formats.values()].map(({ actions = {} }) => actions)];
  const action = tables.find((table) => Object.hasOwn(table, name))?.[name];
  if (action) return action;
  const served = `The actions here are ${Object.keys(ACTIONS).sort().join(", ")}.`;
  throw AWS_ACTIONS.includes(name)
    ? new SqsError("UnsupportedOperation", `Millrace does not support ${name}. ${served}`)
    : new SqsError("InvalidAction", `SQS has no action ${show(name)}. ${served}`);
}

export function sendResult(c: Context, result: object): Response {
  return sendJson(c, result, 200, JSON_TYPE);
}

export async function sendError(c: Context, error: MillraceError): Promise<Response> {
  const { type, status, queryCode, message, isSendersFault } = toSqsError(error);
  const fault = isSendersFault ? "Sender" : "Receiver";
  const { retryAfter } = error as { retryAfter?: number };
  if (retryAfter !== undefined) c.header("Retry-After", String(retryAfter));
  if (speaksQuery(c)) {
    // An older SDK shows its user only a message that it can parse.
    const xml =
      await html`<ErrorResponse><Error><Type>${fault}</Type><Code>${queryCode}</Code><Message>${message}</Message></Error><RequestId>${c.get("requestId")}</RequestId></ErrorResponse>`;
    return c.body(xml.toString(), status, { "Content-Type": "text/xml" });
  }
  c.header("x-amzn-query-error", `${queryCode};${fault}`);
  return sendJson(c, { __type: `com.amazonaws.sqs#${type}`, message }, status, JSON_TYPE);
}
