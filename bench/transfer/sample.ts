// The file that a row moves, and the programs that serve and fetch it.
import { rmSync } from 'node:fs'
import { basename, join } from 'node:path'
import { CLI } from '../../test/support/process.js'
import { checkAndRemove, LOOPBACK, makeFile, rootget, scratchFolder, setting, type Run } from '../measure.js'
import { afterRow, background } from '../rows.js'

export const ROUNDS = setting('ROUNDS', 5)
export const [www, out] = [scratchFolder(), scratchFolder()]

type Download = () => Promise<Run>

export interface Sample {
  readonly path: string
  readonly name: string
  /** Checks and removes the output of a download, after it has been timed. */
  readonly checked: (download: Download, folder?: string) => Download
}

export interface Published extends Sample {
  readonly link: string
  readonly get: (...sources: string[]) => Download
}

/** A file in `www`, with nothing beside it. */
export function sample(size: number): Sample {
  const path = makeFile(www, `f${size}`, size)
  const name = basename(path)
  afterRow(() => {
    for (const ending of ['', '.fuchsia.tree', '.sha256.tree', '.meta4', '.torrent'])
      rmSync(path + ending, { force: true })
  })
  const checked: Sample['checked'] =
    (download, folder = out) =>
    async () => {
      const run = await download()
      checkAndRemove(join(folder, name), path)
      return run
    }
  return { path, name, checked }
}

export async function published(size: number, ...flags: string[]): Promise<Published> {
  const file = sample(size)
  const link = (await rootget('publish', file.path, ...flags)).stdout.trim()
  const get = (...sources: string[]): Download =>
    file.checked(() => rootget('get', link, ...sources, '-d', out, ...LOOPBACK))
  return { ...file, link, get }
}

/** The address in the link that a seeder prints. */
export const addressOf = async (seeder: ReturnType<typeof background>): Promise<string> =>
  /x\.peer=([^&]+)/.exec(await seeder.line(/^magnet/))![1]!

export const seed = (path: string): Promise<string> =>
  addressOf(background(process.execPath, [CLI, 'seed', path, ...LOOPBACK]))
