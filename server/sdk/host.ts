// What the worker process needs of the SDK. None of this is exported from the package.
export { bindCall } from './host/bind.js';
export { collectFunctions } from './host/collect.js';
export { describeFunction } from './host/describe.js';
