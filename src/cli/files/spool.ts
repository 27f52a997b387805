// Buffers validated items in a temporary file, and reads them back in request-sized batches.
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { StringDecoder } from "node:string_decoder";
import { fileError } from "../failure.ts";
import { linesOf } from "./lines.ts";

/** What fits in one request. */
export interface SpoolBatch<Item> {
  /** The index of the batch's first item in the spool. */
  start: number;
  items: Item[];
}

const BUFFER_LENGTH = 1024 * 1024;

/** Keeps checked items on disk until they are sent, so that a large file or stdin is read only once. */
export class Spool<Item> {
  count = 0;
  #file: FileHandle | undefined;
  #buffer = "";

  async add(item: Item): Promise<void> {
    this.count++;
    this.#buffer += `${JSON.stringify(item)}\n`;
    if (this.#buffer.length < BUFFER_LENGTH) return;
    try {
      this.#file ??= await openUnlinked();
      await this.#file.appendFile(this.#buffer);
    } catch (error) {
      throw fileError(error, `write a temporary file in ${tmpdir()}`);
    }
    this.#buffer = "";
  }

  /** `overhead` is what the caller adds to each item, in bytes. */
  async *batches(
    most: { items: number; bytes: number },
    overhead = 0,
  ): AsyncGenerator<SpoolBatch<Item>> {
    let batch: SpoolBatch<Item> = { start: 0, items: [] };
    let bytes = 0;
    for await (const { text } of linesOf(this.#read(), "The temporary file")) {
      const size = Buffer.byteLength(text) + overhead;
      if (batch.items.length === most.items || (bytes > 0 && bytes + size > most.bytes)) {
        yield batch;
        batch = { start: batch.start + batch.items.length, items: [] };
        bytes = 0;
      }
      batch.items.push(JSON.parse(text));
      bytes += size;
    }
    if (bytes > 0) yield batch;
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  async *#read(): AsyncGenerator<string> {
    const decoder = new StringDecoder();
    const bytes = Buffer.alloc(64 * 1024);
    for (let position = 0; this.#file; ) {
      const { bytesRead } = await this.#file.read(bytes, 0, bytes.length, position);
      if (bytesRead === 0) break;
      position += bytesRead;
      yield decoder.write(bytes.subarray(0, bytesRead));
    }
    yield this.#buffer;
  }
}

// Unlinks the file at once, so that it disappears however the process ends.
async function openUnlinked(): Promise<FileHandle> {
  const path = join(tmpdir(), `millrace-${crypto.randomUUID()}`);
  const file = await open(path, "ax+", 0o600);
  await unlink(path);
  return file;
}
