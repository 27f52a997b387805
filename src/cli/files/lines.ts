// Splits streamed text into numbered lines.
import { badFile } from "./text.ts";

/** Some text of a file, and the line that it starts on. */
export interface TextSpan {
  line: number;
  text: string;
}

// Far more than anything that could be stored, and far less than would fill the memory.
export const LONGEST_SPAN = 32 * 1024 * 1024;

/** The lines that are not blank. */
export async function* linesOf(
  pieces: AsyncIterable<string>,
  name: string,
): AsyncGenerator<TextSpan> {
  let line = 1;
  let rest = "";
  for await (const piece of pieces) {
    const [first = "", ...others] = piece.split("\n");
    rest += first;
    if (rest.length > LONGEST_SPAN) throw badFile(name, line, "this line is over 32 MiB long.");
    for (const next of others) {
      if (rest.trim() !== "") yield { line, text: rest };
      line++;
      rest = next;
    }
  }
  if (rest.trim() !== "") yield { line, text: rest };
}
