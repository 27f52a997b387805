export { createDashboard } from "./app.ts";
