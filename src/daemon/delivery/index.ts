export { type Attempt, Deliverable, DeliveryError } from "./deliverable.js";
export { checkDeliveries, type DestinationType, destinationTypesIn } from "./destination-types.js";
export { SocketDestination } from "./socket-destination.js";
export type { WebhookFormat, WebhookRequest } from "./webhook.js";
