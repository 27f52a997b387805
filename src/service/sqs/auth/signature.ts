// Reads a Signature V4 header, and computes what it should be.
// https://docs.aws.amazon.com/IAM/latest/UserGuide/reference_sigv-create-signed-request.html
import { show } from "../../../core/support/check.ts";
import { SqsError } from "../errors.ts";
import { hex, sha256, utf8 } from "../hex.ts";

const ALGORITHM = "AWS4-HMAC-SHA256";
// The key id is a token's name, which may have slashes and commas of its own.
const HEADER =
  /^AWS4-HMAC-SHA256 +Credential=(.{1,200})\/(\d{8}\/[^/]{0,100}\/[^/]{1,100}\/aws4_request), *SignedHeaders=([\w;.-]{1,2000}), *Signature=([\da-f]{64})$/;
const TIME = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/;
// Without these, a request that was overheard could be sent elsewhere, later, or as another action.
const MUST_SIGN = ["host", "x-amz-date", "x-amz-target"];

export interface Signature {
  keyId: string;
  /** The day, the region, the service and a fixed word, with slashes between. */
  scope: string;
  signedHeaders: string[];
  /** As X-Amz-Date has it. */
  date: string;
  time: number;
  value: string;
}

export interface SignedRequest {
  method: string;
  host: string;
  path: string;
  query: URLSearchParams;
  headers: Headers;
  bodyHash: string;
}

export function signatureIn(headers: Headers): Signature {
  const header = headers.get("Authorization");
  if (!header) {
    const message =
      "Sign the request, with a token's name as the access key id and the token as the secret key.";
    throw new SqsError("MissingAuthenticationToken", message);
  }
  const [, keyId, scope = "", names = "", value = ""] = HEADER.exec(header) ?? [];
  if (!keyId) {
    throw incomplete(
      `The Authorization header must be "${ALGORITHM} Credential=…, SignedHeaders=…, Signature=…". Bearer tokens and JWTs do not work here.`,
    );
  }
  const signedHeaders = names.split(";");
  const unsigned = MUST_SIGN.find((name) => !signedHeaders.includes(name));
  if (unsigned) throw incomplete(`The signature must cover the header ${unsigned}.`);
  if (signedHeaders.includes("") || new Set(signedHeaders).size < signedHeaders.length)
    throw incomplete("SignedHeaders must name each header once.");
  const date = headers.get("X-Amz-Date") ?? "";
  const time = TIME.test(date) ? Date.parse(date.replace(TIME, "$1-$2-$3T$4:$5:$6Z")) : Number.NaN;
  if (Number.isNaN(time)) throw incomplete("X-Amz-Date must be a time such as 20270102T030405Z.");
  const [day, , service] = scope.split("/");
  if (day !== date.slice(0, 8) || service !== "sqs") {
    const message = `The credential's scope must have the day of X-Amz-Date and the service sqs, and is ${show(scope)}.`;
    throw new SqsError("SignatureDoesNotMatch", message);
  }
  return { keyId, scope, signedHeaders, date, time, value };
}

function incomplete(message: string): SqsError {
  return new SqsError("IncompleteSignature", message);
}

export async function stringToSign(
  { scope, signedHeaders, date }: Signature,
  { method, host, path, query, headers, bodyHash }: SignedRequest,
): Promise<string> {
  const headerOf = (name: string): string => (name === "host" ? host : (headers.get(name) ?? ""));
  // A space sorts before any escaped character, so this sorts by name and then by value.
  const pairs = [...query].map((pair) => pair.map(percentEncode).join(" ")).sort();
  const canonical = [
    method,
    // The path is already escaped once, and the standard escapes it again.
    path.split(/\/+/).map(percentEncode).join("/"),
    pairs.join("&").replaceAll(" ", "="),
    ...signedHeaders.map((name) => `${name}:${headerOf(name).replace(/[ \t]+/g, " ")}`),
    "",
    signedHeaders.join(";"),
    bodyHash,
  ];
  return [ALGORITHM, date, scope, await sha256(utf8(canonical.join("\n")))].join("\n");
}

export async function signingKey(secret: string, scope: string): Promise<CryptoKey> {
  let key = await importKey(utf8(`AWS4${secret}`));
  for (const part of scope.split("/")) key = await importKey(await hmac(key, part));
  return key;
}

export async function sign(key: CryptoKey, text: string): Promise<string> {
  return hex(await hmac(key, text));
}

function importKey(bytes: Uint8Array | ArrayBuffer): Promise<CryptoKey> {
  return crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
}

function hmac(key: CryptoKey, text: string): Promise<ArrayBuffer> {
  return crypto.subtle.sign("HMAC", key, utf8(text));
}

function percentEncode(text: string): string {
  const escaped = (char: string): string => `%${char.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, escaped);
}
