// Keeps a login page from being saved in place of a file that an earlier run has partly fetched.
import { hash } from 'node:crypto'
import { basename } from 'node:path'
import type { Target } from '../../link/target.js'
import type { PartFile } from '../../store/output/part-file.js'
import { partsByOrigin } from '../../store/output/working-files.js'
import { swallow } from '../../util/debug-log.js'
import { readStart } from '../../util/disk.js'
import { KiB } from '../../util/units.js'
import type { Existing } from '../placement.js'
import type { SourcePool } from '../sources/source-pool.js'
import { trustOf } from './whole-check.js'

const SHORTEST_FILE = 4 * KiB

export function originOf({ mirrors: [first] }: Target): string | undefined {
  return first && hash('sha256', first.url).slice(0, 32)
}

/** Tells the sources what to expect, unless the part is of a page itself, or of a file with another hash. */
export async function expectRestOf(part: PartFile, target: Target, sources: SourcePool): Promise<void> {
  const { leftover } = part
  if (!leftover) return
  const [trust, size] = leftover.checkpoint?.subject.split(' ') ?? []
  const wanted = trustOf(target)
  if ((wanted !== undefined && wanted !== trust) || Number(size ?? leftover.range.end) < SHORTEST_FILE) return
  const start = Buffer.alloc(256)
  await part.read(leftover.range.start, start)
  if (!/^\s*<(!doctype html|html|head|!--)/i.test(start.toString()))
    sources.expectFile(size ? Number(size) : undefined, part.paths.data)
}

/** A page or a message under that name may be there in place of a file with another. */
export const mayStandIn = (name: string): boolean => !/\.(x?html?|json|txt|xml)$/i.test(name)

/** A login page does not have the file's name, so the part is looked for by the URL that it came from. */
export async function expectRestInFolder(
  folder: string,
  name: string,
  target: Target,
  sources: SourcePool,
): Promise<void> {
  const origin = originOf(target)
  if (!origin || !mayStandIn(name) || !sources.members.some(({ description }) => description?.isMessage))
    return
  const part = (await partsByOrigin(folder)).get(origin)
  if (part && !basename(part).startsWith(name)) sources.expectFile(undefined, part)
}

/** With no hash, a page or a message does not replace a file that is not text. */
export async function expectSameKind(
  { path, stats }: Existing,
  target: Target,
  sources: SourcePool,
): Promise<void> {
  if (trustOf(target) !== undefined || stats.size < SHORTEST_FILE) return
  const start = await readStart(path, KiB).catch(swallow)
  const isUtf16 = start?.readUInt16LE(0) === 0xfeff
  if (!isUtf16 && start?.some((byte) => byte < 9)) sources.expectFile(undefined, path)
}
