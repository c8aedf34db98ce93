export interface ActionRequest {
  readonly body: Buffer;
  /** The `authorization` header, as sent. */
  readonly authorization: string | undefined;
  readonly peer: string;
}

/** Answers one `DoAction` with one result. It checks the caller's rights itself. */
export interface Action {
  readonly description: string;
  run(request: ActionRequest): Promise<Buffer> | Buffer;
}
