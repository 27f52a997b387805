// The actions that the endpoint serves, by their names in X-Amz-Target.
import type { Action } from "../action.ts";
import { singleAndBatch } from "./batch.ts";
import { createQueue, deleteQueue, purgeQueue, setQueueAttributes } from "./defining.ts";
import { getQueueAttributes, getQueueUrl, listQueues } from "./describing.ts";
import { changeVisibilities, deleteMessages } from "./in-flight.ts";
import { receiveMessage } from "./receive.ts";
import { sendMessages } from "./send.ts";

export const ACTIONS: Record<string, Action> = {
  CreateQueue: createQueue,
  SetQueueAttributes: setQueueAttributes,
  PurgeQueue: purgeQueue,
  DeleteQueue: deleteQueue,
  GetQueueUrl: getQueueUrl,
  GetQueueAttributes: getQueueAttributes,
  ListQueues: listQueues,
  ReceiveMessage: receiveMessage,
  ...singleAndBatch("SendMessage", ["enqueue"], sendMessages),
  ...singleAndBatch("DeleteMessage", ["consume"], deleteMessages),
  ...singleAndBatch("ChangeMessageVisibility", ["consume"], changeVisibilities),
};
