import { d1 } from "millrace/d1";
import { newBinding } from "../stores/d1.ts";
import { testSharedConnections } from "../support/connections.ts";

testSharedConnections(() => {
  const DB = newBinding();
  return { bindings: { DB }, open: (env) => d1(env.DB) };
});
