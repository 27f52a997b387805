// What the platform costs by itself: a request that makes an enqueue's two calls, to objects that
// answer at once. Calling the same objects shows what another Worker spends in its own code.
import { DurableObject } from "cloudflare:workers";

export class MillraceStore extends DurableObject {
  perform(_call, request) {
    return JSON.stringify(JSON.parse(request).jobs.map(({ id }) => id));
  }
}

export class MillraceConsumer extends DurableObject {
  wake() {}
}

export default {
  async fetch(request, env) {
    const jobs = JSON.stringify({ jobs: [{ id: await request.text() }] });
    const ids = await env.MILLRACE_STORE.getByName("default").perform({}, jobs);
    await env.MILLRACE_CONSUMER.getByName("default").wake();
    return new Response(ids);
  },
};
