// What a publisher says of each thing in its folder.
import { isUtf8 } from 'node:buffer'
import { readlinkSync } from 'node:fs'
import { join } from 'node:path'
import { attributesOf, linkFault } from '../../store/output/copy/rules.js'
import { entryAt as lookAt } from '../../util/disk.js'
import { fileError } from '../../util/errors.js'
import { type Listed, urnForName } from '../holdings/entries.js'
import { entryAt, timeIn } from '../holdings/files.js'
import type { Holding } from '../holdings/journal.js'

export function listingOfFile({ urn, size, name, path, stamp }: Holding): Listed {
  const stats = lookAt(path)
  const executable = stats !== undefined && attributesOf(stats).executable
  return { urn, size, name, mtimeMs: timeIn(stamp), executable }
}

/** Of a folder or a symbolic link, or why it cannot be carried. Nothing if neither is there. */
export function listingOfOther(top: string, name: string): { listing?: Listed; fault?: string } | undefined {
  const path = join(top, name)
  const stats = entryAt(path)
  const common = { urn: urnForName(name), size: 0, name, mtimeMs: stats && attributesOf(stats).mtimeMs }
  if (stats?.isDirectory()) return { listing: { ...common, kind: 'folder' } }
  if (!stats?.isSymbolicLink()) return undefined
  let bytes: Buffer
  try {
    bytes = readlinkSync(path, 'buffer')
  } catch (error) {
    throw fileError(error, `read ${path}`)
  }
  const target = bytes.toString()
  const fault = isUtf8(bytes)
    ? linkFault(top, name, target)
    : 'it is a symbolic link whose target is not UTF-8'
  return fault ? { fault } : { listing: { ...common, kind: 'link', target } }
}
