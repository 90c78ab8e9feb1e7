// NAME.aria2, which aria2 keeps beside an unfinished download.
import { swallow } from '../../util/debug-log.js'
import { disk, entryAt, readStart } from '../../util/disk.js'

/** A version, flags, and the lengths and counts that even an empty record has. */
const SHORTEST_RECORD = 34

export const aria2RecordOf = (path: string): string => `${path}.aria2`

export const hasAria2Record = (path: string): boolean => entryAt(aria2RecordOf(path))?.isFile() === true

/** For a file that is complete. Something else under the record's name stays. */
export async function removeAria2Record(path: string): Promise<void> {
  if (!hasAria2Record(path)) return
  const start = await readStart(aria2RecordOf(path), SHORTEST_RECORD).catch(swallow)
  const isRecord = start?.length === SHORTEST_RECORD && start.readUInt16BE(0) <= 1
  if (isRecord) await disk.remove(aria2RecordOf(path)).catch(swallow)
}
