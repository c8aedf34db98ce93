// The client's side of the wire: a small Flight client, the admin actions on top of it, and deploying to one
// server or several. The commands of cli/ are built on this folder.
export { ask, download, fetchPlatform, upload } from './admin.js';
export { FlightClient, flightService, gotNoAnswer, healthService, type ClientTls } from './client.js';
export { copyToAll, issueTokenOnAll, registerOnAll, revokeTokenOnAll, unregisterOnAll } from './deploy.js';
export type { Registration } from './deploy.js';
export { requireAll, tryOnEach, type ServerAnswer } from './deploy-replicas.js';
export { rollBackOnAll } from './deploy-rollback.js';
export { uploadBundle, uploadFolder, type UploadReport } from './transfer.js';
