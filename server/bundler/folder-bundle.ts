// Makes the bundle of a module that may need files beside its code. Only such a module pays for loading the tracer.
import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { packFolder, type FolderBundle } from '../protocol/index.js';
import { compile } from './compile.js';
import { Layout } from './layout.js';
import { selectBinaries } from './native.js';
import { installedRootOf } from './packages.js';
import { statsOf } from './paths.js';
import { Shipment, type Destination } from './shipment.js';
import { runsUncompiled, type PackageFile, type Survey } from './survey.js';

/** A surveyed module, and what else decides its bundle. */
export interface FolderRequest extends Destination {
  readonly source: string;
  readonly survey: Survey;
  /** The author's scripts as plain JavaScript, by path. */
  readonly scripts: ReadonlyMap<string, string>;
}

/** The bundle, unless it turns out that the compiled code is all that is needed. */
export interface FolderOutcome {
  readonly bundle?: FolderBundle;
  /** The author's files among those that ship. */
  readonly files: readonly string[];
  readonly warnings: readonly string[];
}

/**
 * Ships the imports that Node is to load, and returns them with the files that are left to compile. Code must not
 * exist twice, so whatever ships for one reason is no longer compiled, which can make more ship in turn.
 */
async function shipImports(
  { entry, survey }: FolderRequest,
  shipment: Shipment,
): Promise<{ external: Set<string>; packageFiles: PackageFile[] }> {
  const { own, packages } = survey;
  const imports = [...own.files.values()].flatMap((file) => file.imports);
  const external = new Set<string>();
  const ships = (path: string): boolean =>
    shipment.hasModule(path) || shipment.hasCodeOf(installedRootOf(path) ?? '');
  for (;;) {
    await shipment.settle();
    const targets = [
      ...[...packages]
        .filter(([, files]) => files?.some(({ root }) => shipment.hasCodeOf(root)) ?? true)
        .map(([{ target }]) => target),
      ...[...own.files.keys()].filter(
        (path) => path.endsWith('.node') || (path !== entry && ships(path) && runsUncompiled(path, own)),
      ),
    ].filter((target) => !external.has(target));
    if (targets.length === 0) break;
    for (const target of targets) {
      external.add(target);
      const ways = imports.filter((one) => one.target === target);
      for (const { importer, specifier } of ways.length > 0 ? ways : [{ importer: entry, specifier: target }])
        shipment.addModule(importer, { specifier, targets: [target] });
    }
  }
  const compiled = [...packages].flatMap(([{ target }, files]) =>
    external.has(target) ? [] : (files ?? []),
  );
  return { external, packageFiles: compiled };
}

/** Finds what the module needs, and packs that with its compiled code. */
export async function bundleAsFolder(request: FolderRequest): Promise<FolderOutcome> {
  const { entry, source, workingDirectory, platforms, scripts, located } = request;
  const own = request.survey.own.files;
  const shipment = new Shipment(request);
  for (const path of request.included) shipment.include(path);
  for (const file of own.values()) {
    const code = scripts.get(file.path);
    if (code !== undefined) shipment.addNeedsOf(file, code, own);
  }
  const { external, packageFiles } = await shipImports(request, shipment);
  shipment.finish();
  const platform = selectBinaries(shipment, platforms);
  const warnings = [...shipment.warnings].sort();
  if (shipment.files.size + located.size + request.included.length === 0) return { files: [], warnings };

  const includedFolders = request.included
    .map((path) => realpathSync(path))
    .filter((path) => !path.includes('node_modules') && statsOf(path)?.isDirectory());
  const layout = new Layout(
    entry,
    [workingDirectory, ...[...located].map(dirname), ...includedFolders],
    shipment,
  );
  const pathTo = (file: string): string => layout.fromEntry(file);
  const code = await compile({ entry, own, packageFiles, located, external, pathTo });
  const plan = { ...(await layout.contents(code)), source, platform };
  return {
    bundle: await packFolder({ ...plan, workingDirectory: layout.pathOf(workingDirectory) }),
    files: [...shipment.files].filter((file) => !installedRootOf(file)),
    warnings,
  };
}
