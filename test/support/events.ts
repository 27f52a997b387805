/** The events of a response as an EventSource would parse them, with their data decoded as JSON. */
export async function* eventsOf(response) {
  if (response.status !== 200) throw new Error(`${response.status}: ${await response.text()}`);
  let text = "";
  for await (const piece of response.body.pipeThrough(new TextDecoderStream())) {
    const blocks = (text + piece).split("\n\n");
    text = blocks.pop();
    for (const block of blocks) {
      const lines = block.split(/\r\n|\r|\n/).map((line) => /^(\w*):? ?(.*)$/s.exec(line).slice(1));
      const { event = "message", id, data } = Object.fromEntries(lines);
      if (data !== undefined) yield { event, id, data: JSON.parse(data) };
      else if (id !== undefined) yield { id };
    }
  }
}

/** The next `count` items, leaving the iterator open. */
export async function take(iterator, count) {
  const items = [];
  while (items.length < count) {
    const { done, value } = await iterator.next();
    if (done) throw new Error(`It ended after ${JSON.stringify(items)}.`);
    items.push(value);
  }
  return items;
}
