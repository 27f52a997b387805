export { QueueService } from "./generated/millrace/v1/queue_pb.ts";
export { type ConnectOptions, connectRoutes, createConnectApi } from "./hosts.ts";
