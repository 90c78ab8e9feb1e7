// exFAT, NTFS and SMB keep Windows's rules for names wherever they are mounted, so the folder itself is asked.
import { randomUUID } from 'node:crypto'
import { dirname, join } from 'node:path'
import { swallow } from '../../util/debug-log.js'
import { entryAt, disk } from '../../util/disk.js'

/** Windows refuses this punctuation, reads `a:b` as a stream of `a`, and drops a final dot or space. */
const NOT_EVERYWHERE = /[<>:"|?*]|[. ](?=\/|$)/g

/** By device. */
const takesAnyName = new Map<number, Promise<boolean | undefined>>()

/** Whether a file that is made as `stem + ending` is there under that name, and not under `stem`. */
async function keeps(stem: string, ending: string): Promise<boolean> {
  const file = await disk.open(stem + ending, 'wx').catch(swallow)
  await file?.close()
  const isKept = file !== undefined && (ending === '' || !entryAt(stem))
  if (file) await disk.remove(stem + ending).catch(swallow)
  return isKept
}

/** Nothing if no file at all can be made there. */
async function tryNames(folder: string): Promise<boolean | undefined> {
  const stem = join(folder, `.rootget-${randomUUID()}`)
  if (!(await keeps(stem, ''))) return undefined
  return (await keeps(stem, '<>:"|?*')) && keeps(stem, '.')
}

function nearestFolder(dir: string): string {
  let folder = dir
  while (!entryAt(join(folder, '/')) && dirname(folder) !== folder) folder = dirname(folder)
  return folder
}

/** Whether the file system of `dir` takes `A` and `a` for one name. */
export async function ignoresCase(dir: string): Promise<boolean> {
  const stem = join(nearestFolder(dir), `.rootget-${randomUUID()}`)
  const file = await disk.open(`${stem}A`, 'wx').catch(swallow)
  await file?.close()
  const isOne = entryAt(`${stem}a`) !== undefined
  if (file) await disk.remove(`${stem}A`).catch(swallow)
  return isOne
}

/** `name`, a relative path, as the file system of `dir` can hold it. */
export async function fitName(name: string, dir: string): Promise<string> {
  if (name.search(NOT_EVERYWHERE) < 0) return name
  const folder = nearestFolder(dir)
  const device = entryAt(join(folder, '/'))?.dev ?? 0
  const asking = takesAnyName.get(device) ?? tryNames(folder)
  takesAnyName.set(device, asking)
  const answer = await asking
  // A device's number goes to the next disk that is plugged in, so an answer serves only those who asked together.
  setTimeout(() => takesAnyName.delete(device), 1000).unref()
  return answer === false ? name.replace(NOT_EVERYWHERE, '_') : name
}
