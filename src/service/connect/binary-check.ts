// Counts the fields of a protobuf message without building them.
import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { isMillraceError, messageOf } from "../../core/errors.ts";
import { MOST_IN_BULK } from "../http/limits.ts";
import { invalidRequest } from "../http/problems.ts";

const { Varint, LengthDelimited } = WireType;

/** Insists on each field's wire type and length. The decoder does not, and could see other fields. */
export function checkBinary(message: Uint8Array, type: DescMessage, mostFields: number): void {
  let count = 0;
  /** `inside` is a message's type, or a map of strings for one of its entries. */
  const visit = (bytes: Uint8Array, inside: DescMessage | DescField): void => {
    let items = 0;
    for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
      if (++count > mostFields) throw invalidRequest(`The message has over ${mostFields} fields.`);
      const [number, wireType] = reader.tag();
      const field =
        inside.kind === "message"
          ? inside.fields.find((each) => each.number === number)
          : undefined;
      const isKnown = inside.kind === "message" ? field !== undefined : number <= 2;
      const isNumber = field?.fieldKind === "scalar" && field.scalar !== ScalarType.STRING;
      if (isKnown && wireType !== (isNumber ? Varint : LengthDelimited)) {
        throw new Error(`field ${number} of ${inside.name} has the wrong wire type`);
      }
      if (field?.fieldKind === "list" && ++items > MOST_IN_BULK) {
        throw invalidRequest(`${field.name} must have from 1 to ${MOST_IN_BULK} items.`);
      }
      const nested = field?.fieldKind === "map" ? field : field?.message;
      if (nested) visit(reader.bytes(), nested);
      else reader.skip(wireType, number);
    }
  };
  try {
    visit(message, type);
  } catch (error) {
    if (isMillraceError(error)) throw error;
    throw invalidRequest(`The message is not a valid ${type.name}: ${messageOf(error)}.`);
  }
}
