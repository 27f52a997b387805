// Checks a message's body and attributes, and writes attributes back in SQS's shape.
import { utf8Length } from "../../../core/support/bytes.ts";
import { show } from "../../../core/support/check.ts";
import { SqsError } from "../errors.ts";
import {
  isBase64,
  isBinary,
  type MessageAttribute,
  type MessageAttributes,
  type MessageContent,
} from "../format.ts";
import { invalidValue, Params } from "./params.ts";

const MOST_ATTRIBUTES = 10;
const NAME = /^(?!aws\.|amazon\.|\.|.*\.\.|.*\.$)[\w.-]{1,256}$/i;
const TYPE = /^(?=.{1,256}$)(String|Number|Binary)(\..+)?$/;
const NUMBER = /^[+-]?(\d{1,128}(\.\d{0,128})?|\.\d{1,128})(e[+-]?\d{1,3})?$/i;
const NOT_IN_XML = /[^\t\n\r\u0020-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;
export const TRACE_HEADER = "AWSTraceHeader";
const LONGEST_TRACE_HEADER = 1000;

function checkCharacters(text: string, what: string): string {
  const code = NOT_IN_XML.exec(text)?.[0].charCodeAt(0);
  if (code === undefined) return text;
  const character = `U+${code.toString(16).toUpperCase().padStart(4, "0")}`;
  throw new SqsError("InvalidMessageContents", `${what} may not hold the character ${character}.`);
}

export function readContent(entry: Params): MessageContent {
  const body = checkCharacters(entry.requiredText("MessageBody"), "MessageBody");
  const given = entry.entries("MessageAttributes");
  if (given.length === 0) return { body };
  if (given.length > MOST_ATTRIBUTES)
    throw invalidValue("The number of attributes", `${MOST_ATTRIBUTES} or less`, given.length);
  const attributes = given.map(([name, value]) => {
    if (NAME.test(name)) return [name, readAttribute(name, value)];
    const expected =
      'up to 256 letters, digits, "_", "-" or single inner full stops, and not start with "AWS." or "Amazon."';
    throw invalidValue("An attribute's name", expected, name);
  });
  return { body, attributes: Object.fromEntries(attributes) };
}

function readAttribute(name: string, given: unknown): MessageAttribute {
  const what = `attribute ${show(name)}`;
  const attribute = new Params(given, `The ${what}`);
  const type = attribute.text("DataType") ?? "";
  if (!TYPE.test(type) || NOT_IN_XML.test(type))
    throw invalidValue(`The DataType of ${what}`, "String, Number or Binary", type);
  if (attribute.list("StringListValues").length + attribute.list("BinaryListValues").length > 0)
    throw new SqsError("UnsupportedOperation", `The ${what} has a list, which SQS does not take.`);
  const member = isBinary({ type }) ? "BinaryValue" : "StringValue";
  const value = attribute.text(member);
  const where = `The ${member} of ${what}`;
  if (!value) throw invalidValue(where, "given, and not empty", value);
  if (isBinary({ type }) && !isBase64(value)) throw invalidValue(where, "base64", value);
  if (type.startsWith("Number") && !NUMBER.test(value))
    throw invalidValue(where, "a number", value);
  return { type, value: checkCharacters(value, where) };
}

export function readSystemAttributes(entry: Params): MessageAttributes {
  const attributes = entry.entries("MessageSystemAttributes").map(([name, given]) => {
    if (name !== TRACE_HEADER) throw invalidValue("A system attribute's name", TRACE_HEADER, name);
    const attribute = readAttribute(name, given);
    if (attribute.type === "String" && utf8Length(attribute.value) <= LONGEST_TRACE_HEADER)
      return [name, attribute];
    throw invalidValue(name, `a String of up to ${LONGEST_TRACE_HEADER} bytes`, attribute.value);
  });
  return Object.fromEntries(attributes);
}

/** The bytes that count towards a queue's `MaximumMessageSize`. */
export function sizeOf({ body, attributes = {} }: MessageContent): number {
  let size = utf8Length(body);
  for (const [name, { type, value }] of Object.entries(attributes)) {
    size += name.length + utf8Length(type);
    size += isBinary({ type }) ? atob(value).length : utf8Length(value);
  }
  return size;
}

/** Those that a receive asks for, by name, by a prefix such as `order.*`, or with `All`. */
export function selectAttributes(
  attributes: MessageAttributes,
  patterns: readonly string[],
): MessageAttributes {
  const matches = (name: string, pattern: string): boolean =>
    [name, "All", "*"].includes(pattern) ||
    (pattern.endsWith(".*") && name.startsWith(pattern.slice(0, -2)));
  return Object.fromEntries(
    Object.entries(attributes).filter(([name]) => patterns.some((each) => matches(name, each))),
  );
}

export function writeAttributes(attributes: MessageAttributes): object | undefined {
  const written = Object.entries(attributes).map(([name, { type, value }]) => [
    name,
    { DataType: type, [isBinary({ type }) ? "BinaryValue" : "StringValue"]: value },
  ]);
  return written.length > 0 ? Object.fromEntries(written) : undefined;
}
