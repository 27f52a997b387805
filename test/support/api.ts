import { createApi } from "millrace/http";

/** Calls a mill's API with no socket, so that a test clock can drive it. */
export function apiOf(mill, options = {}) {
  const app = createApi({ mill, auth: { token: "owner" }, ...options });
  const call = async (line, body, { headers, ...init } = {}) => {
    const [method, path] = line.split(" ");
    const response = await app.request(path, {
      method,
      body: typeof body === "string" ? body : JSON.stringify(body),
      ...init,
      headers: { Authorization: "Bearer owner", ...headers },
    });
    return response.status === 204 ? {} : response.json();
  };
  const onJob =
    (action) =>
    ({ id, lease }, body) =>
      call(`POST /jobs/${id}/${action}`, { lease, ...body });
  return {
    app,
    call,
    claim: async (body, { queue = "remote", ...init } = {}) =>
      (await call(`POST /queues/${queue}/claim`, { wait: 0, ...body }, init)).jobs,
    ack: onJob("ack"),
    extend: onJob("extend"),
    fail: (job, body) => onJob("fail")(job, { error: { message: "No" }, ...body }),
  };
}
