// A GraphQL server on Workers. The mutation runs a job, which publishes to a room's channel, which
// feeds the subscription. Run it with `npx wrangler dev` in this folder, and open /graphql.
import { createSchema, createYoga, type YogaInitialContext } from "graphql-yoga";
import { defineJob } from "millrace";
import { durableStore } from "millrace/durable-object";
import { defineWorker } from "millrace/workers";
import { z } from "zod";

interface Env {
  MILLRACE_STORE: DurableObjectNamespace;
}

const post = defineJob({
  name: "post",
  input: z.object({ room: z.string(), text: z.string() }),
  async run({ room, text }, ctx) {
    // Slow work, such as moderation or translation, goes here.
    const message = { text: text.replaceAll(/darn/gi, "****") };
    // With the key, a job that runs twice publishes once.
    await ctx.channel(`room:${room}`).publish(message, { idempotencyKey: ctx.id });
  },
});

const worker = defineWorker({
  store: (env: Env) => durableStore(env.MILLRACE_STORE),
  jobs: [post],
});

// A real app would check here who may use each room.
const schema = createSchema<Env & YogaInitialContext>({
  typeDefs: `
    type Message { offset: ID!, text: String! }
    type Query { state(job: ID!): String }
    type Mutation { post(room: ID!, text: String!): ID! }
    type Subscription {
      "The room's messages. To resume, give the offset of the last one seen."
      messages(room: ID!, after: ID): Message!
    }`,
  resolvers: {
    Query: { state: async (_, { job }, env) => (await worker.client(env).get(job))?.state },
    Mutation: { post: async (_, input, env) => (await worker.client(env).enqueue(post, input)).id },
    Subscription: {
      messages: {
        subscribe: (_, { room, after }, context) =>
          worker
            .client(context)
            .channel(`room:${room}`)
            .listen({ after: Number(after ?? 0), signal: context.request.signal }),
        resolve: ({ offset, value }) => ({ offset, ...value }),
      },
    },
  },
});

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;
export default { fetch: createYoga<Env>({ schema }).fetch, scheduled: worker.scheduled };
