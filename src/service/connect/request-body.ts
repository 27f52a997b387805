// Reads a call's body and checks it before Connect does, since Connect builds whatever a message
// holds, waits for it without limit, and is slow over many small pieces.
import type { DescMessage } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { messageOf } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { type BodyLimits, bodyTooLarge, readBytes } from "../http/body.ts";
import { JsonText, memoryFor, refuseHeavyJson } from "../http/json-text.ts";
import { invalidRequest } from "../http/problems.ts";
import { checkBinary } from "./binary-check.ts";

/** A byte of flags and four of length, before each message of gRPC or of a stream. */
const ENVELOPE = 5;
const COMPRESSED = 1;
/** How many times the memory of its parsed JSON a decoded message can take. */
const WEIGHT_OVER_JSON = 5;
/** The most memory that one decoded field takes. */
const FIELD_WEIGHT = 256;
const DECOMPRESSORS = {
  gzip: "gunzipSync",
  br: "brotliDecompressSync",
  zstd: "zstdDecompressSync",
} as const;

export async function readCheckedBody(
  body: AsyncIterable<Uint8Array>,
  header: Headers,
  type: DescMessage,
  { bodyLimit, timeout }: BodyLimits,
): Promise<Uint8Array> {
  const contentType = header.get("Content-Type")?.toLowerCase() ?? "";
  const protocol = /^application\/(grpc|connect)/.exec(contentType)?.[1];
  const bytes = await readBytes(body, {
    bodyLimit: bodyLimit + (protocol ? ENVELOPE : 0),
    timeout,
  });
  const prefix = protocol === "grpc" ? "Grpc" : protocol ? "Connect-Content" : "Content";
  const encoding = header.get(`${prefix}-Encoding`) ?? "identity";
  const given = protocol ? onlyMessage(bytes, bodyLimit) : bytes;
  const isCompressed = encoding !== "identity" && (!protocol || (bytes[0] ?? 0) & COMPRESSED);
  const message = isCompressed ? decompress(given, encoding, bodyLimit) : given;
  const memory = memoryFor(bodyLimit);
  if (/^[^;]*json/.test(contentType)) {
    const text = new TextDecoder().decode(message);
    // Throws if it is too deep.
    new JsonText("The message").add(text);
    refuseHeavyJson("The message", [text], memory / WEIGHT_OVER_JSON);
  } else {
    checkBinary(message, type, memory / FIELD_WEIGHT);
  }
  return bytes;
}

function onlyMessage(bytes: Uint8Array, bodyLimit: number): Uint8Array {
  if (bytes.length === 0) return bytes;
  const message = bytes.subarray(ENVELOPE);
  const length =
    bytes.length < ENVELOPE ? -1 : new DataView(bytes.buffer, bytes.byteOffset).getUint32(1);
  if (length === message.length) return message;
  if (length > bodyLimit) throw bodyTooLarge(bodyLimit);
  if (length < 0 || length > message.length) throw invalidRequest("The message was cut short.");
  throw new ConnectError("Send one message in each call.", Code.Unimplemented);
}

// Only Connect's adapters for Node accept compression, so no other host gets this far.
function decompress(bytes: Uint8Array, encoding: string, bodyLimit: number): Uint8Array {
  const zlib = globalThis.process?.getBuiltinModule?.("node:zlib");
  const inflate = zlib?.[DECOMPRESSORS[encoding as keyof typeof DECOMPRESSORS]];
  if (!inflate) {
    const message = `This host cannot check a message in ${show(encoding)}. Send it uncompressed.`;
    throw new ConnectError(message, Code.Unimplemented);
  }
  try {
    return bytes.length === 0 ? bytes : inflate(bytes, { maxOutputLength: bodyLimit });
  } catch (error) {
    if (error instanceof RangeError) throw bodyTooLarge(bodyLimit);
    throw invalidRequest(`The message is not ${encoding}: ${messageOf(error)}`);
  }
}
