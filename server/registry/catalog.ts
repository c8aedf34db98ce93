// Finding a function by its name, and perhaps its version.
import { UdfError, unknownFunction } from '../protocol/index.js';
import type { Deployment, FunctionInfo, Release, ReleaseId } from '../protocol/index.js';
import { releaseKey, type RegistryState } from './state.js';

/** A function's declaration, and what a worker must load to run it. */
export interface ResolvedFunction {
  readonly info: FunctionInfo;
  readonly deployment: Deployment;
}

/** One state, indexed for the look-up that every stream makes. */
export class Catalog {
  /** By name, in order. */
  readonly active: ReadonlyMap<string, ResolvedFunction>;
  readonly #byVersion = new Map<string, Map<string, ResolvedFunction>>();
  readonly #releases: Map<string, { release: Release; functions: Map<string, ResolvedFunction> }>;

  constructor(state: RegistryState, locate: (version: string) => Pick<Deployment, 'bundlePath' | 'folder'>) {
    this.#releases = new Map(
      state.releases.map((release) => {
        const { version, env, settingsId } = release;
        const deployment = { version, ...locate(version), env, settingsId };
        const functions = new Map(release.functions.map((info) => [info.name, { info, deployment }]));
        return [releaseKey(release), { release, functions }];
      }),
    );

    const registered = state.functions.flatMap(({ name, active, earlier, undone }) =>
      active ? { name, active, retained: [...earlier, ...undone] } : [],
    );
    // Where a version has had several settings, later entries win: the last used, the staged, the active.
    const uses = [
      ...registered
        .flatMap(({ name, retained }) =>
          retained.map((activation) => ({ name, id: activation, at: activation.until ?? '' })),
        )
        .sort((a, b) => Date.parse(a.at) - Date.parse(b.at)),
      ...state.releases.flatMap((id) => (id.stagedAt ? id.functions.map(({ name }) => ({ name, id })) : [])),
      ...registered.map(({ name, active }) => ({ name, id: active })),
    ];
    const inForce = new Map<string, ReleaseId>(uses.map(({ id }) => [id.version, id]));
    for (const { name, id } of uses) {
      const resolved = this.#find(name, inForce.get(id.version) ?? id) ?? this.#find(name, id);
      const versions = this.#byVersion.get(name) ?? new Map<string, ResolvedFunction>();
      if (resolved) this.#byVersion.set(name, versions.set(id.version, resolved));
    }

    this.active = new Map(
      registered
        .sort((a, b) => (a.name < b.name ? -1 : 1))
        .flatMap(({ name, active }) => {
          const resolved = this.#find(name, active);
          return resolved ? [[name, resolved] as const] : [];
        }),
    );
  }

  /** The release with this id, if it is still kept. */
  release(id: ReleaseId): Release | undefined {
    return this.#releases.get(releaseKey(id))?.release;
  }

  /** The active version of a function, or the given one. Throws if there is none. */
  resolve(name: string, version?: string): ResolvedFunction {
    const resolved = version === undefined ? this.active.get(name) : this.#byVersion.get(name)?.get(version);
    if (resolved) return resolved;
    if (version === undefined) throw unknownFunction(name);
    if (!this.active.has(name)) {
      throw new UdfError(
        'unknown_function',
        `no function is named '${name}', in version ${version} or any other`,
      );
    }
    throw new UdfError(
      'unknown_version',
      `this server has no version ${version} of '${name}': plan the query again, or register that version here`,
    );
  }

  #find(name: string, id: ReleaseId): ResolvedFunction | undefined {
    return this.#releases.get(releaseKey(id))?.functions.get(name);
  }
}
