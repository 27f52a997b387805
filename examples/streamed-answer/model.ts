// Stands in for a language model: it streams a fixed reply, a word at a time.
import { Hono } from "hono";
import { streamText } from "hono/streaming";

const REPLY =
  "Each word is stored before you see it, so a page that loses its connection asks only for the rest.\n" +
  "If the consumer dies, another asks the model again, and the page starts the answer over.";

export const model = new Hono().post("/", async (c) => {
  const words = `You asked: ${await c.req.text()}\n${REPLY}`.split(/(?<=\s)/);
  return streamText(c, async (stream) => {
    for (const word of words) {
      await stream.write(word);
      await stream.sleep(80);
    }
  });
});
