// Clients of the SQS endpoint, and single requests that the AWS SDK's own signer has signed.
import { SQS } from "@aws-sdk/client-sqs";
import { celery } from "../../src/service/celery/index.ts";
import { ACTIONS } from "../../src/service/sqs/actions/index.ts";
import { resolveFormats } from "../../src/service/sqs/format.ts";

export const FORMATS = { tasks: celery() };
/** SQS's own, and those that the formats add. */
export const EVERY_ACTION = { ...ACTIONS, ...resolveFormats(FORMATS).get("tasks").actions };

export const OWNER = ["token", "owner"];

export function sdkClient(endpoint, [accessKeyId, secretAccessKey] = OWNER, options = {}) {
  const credentials = { accessKeyId, secretAccessKey };
  return new SQS({ endpoint, region: "us-east-1", credentials, maxAttempts: 1, ...options });
}

/** The method, headers and body of a request. Like boto3's, it declares no hash unless `declaresHash`. */
export async function signed(address, action, input = {}, options = {}) {
  const { as, at, declaresHash, unsigned = [], service = "sqs", headers } = options;
  const { protocol, hostname, host, pathname, searchParams, origin } = new URL(address);
  const body =
    typeof input === "string" || input instanceof Uint8Array ? input : JSON.stringify(input);
  const signer = await sdkClient(origin, as).config.signer();
  const request = await signer.sign(
    {
      method: "POST",
      protocol,
      hostname,
      path: pathname,
      query: Object.fromEntries(searchParams),
      headers: {
        host,
        "content-type": "application/x-amz-json-1.0",
        "x-amz-target": `AmazonSQS.${action}`,
        ...headers,
      },
      body,
    },
    {
      signingDate: at === undefined ? new Date() : new Date(at),
      signingService: service,
      unsignableHeaders: new Set([...unsigned, ...(declaresHash ? [] : ["x-amz-content-sha256"])]),
    },
  );
  delete request.headers.host;
  if (!declaresHash) delete request.headers["x-amz-content-sha256"];
  return { method: "POST", headers: request.headers, body };
}

/** `type` is that of an error, and `undefined` for a success. */
export async function answerOf(pending) {
  const response = await pending;
  const body = await response.json();
  const { status, headers } = response;
  return { status, headers, body, type: body.__type?.split("#")[1], message: body.message };
}
