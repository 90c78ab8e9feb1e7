// hash --check: compares local files with a checksum list.
import type { Stats } from 'node:fs'
import { existsSync } from 'node:fs'
import { stat } from 'node:fs/promises'
import { basename, win32 } from 'node:path'
import { mismatchOf } from '../../download/trust/whole-check.js'
import {
  findInList,
  parseChecksumList,
  parseChecksumOption,
  strongestOf,
  type ChecksumList,
  type ListEntry,
} from '../../link/checksums/reader.js'
import type { Draft } from '../../link/draft.js'
import { filePathOf, percentDecode } from '../../link/names.js'
import { describePath, readDocument } from '../../link/text.js'
import { swallow } from '../../util/debug-log.js'
import { codeOf, InterruptedError, messageOf, UsageError, VerificationError } from '../../util/errors.js'
import { printable, quoted, redactUrl } from '../../util/text.js'
import { mirrorUrl } from '../../util/url.js'
import { interruptSignal, print, printJson } from '../common.js'
import { withFileProgress } from '../hashing-progress.js'

export interface CheckFlags {
  /** Of the digests that have no label. */
  readonly algorithm?: string
  readonly ignoreMissing?: boolean
  readonly json?: boolean
}

/** A file to check. */
interface Listed {
  /** What it may be called here, likeliest first. */
  readonly paths: string[]
  /** Throws if the list gives none that can be checked. */
  hashes(): Draft[]
}

/** `beside` is the file that a digest with no name is for: NAME, if the list is NAME.sha256. */
async function readGiven(given: string, flags: CheckFlags): Promise<{ list: ChecksumList; beside?: string }> {
  const option = existsSync(given) ? { list: given } : parseChecksumOption(given)
  if (!('list' in option)) {
    const entries = 'hash' in option ? [{ hash: option.hash, name: '', line: 1 }] : []
    return { list: option.pasted ?? { source: 'the given hash', entries, unread: [], signed: false } }
  }
  const url = mirrorUrl(option.list)
  const bytes = url
    ? await (await import('./fetch-list.js')).fetchList(url.href)
    : await readDocument(option.list)
  const source = url ? redactUrl(url) : describePath(option.list)
  const path = url ? basename(percentDecode(filePathOf(url))) : option.list
  return {
    list: parseChecksumList(bytes, source, option.algorithm ?? flags.algorithm),
    beside: /^(.*?[^/\\])\.(?!txt$|asc$)[\w-]+(\.txt|\.asc)?$/i.exec(path)?.[1],
  }
}

/** An editor may have left spaces after a name, and a list from Windows has its own kind of paths. */
function pathsOf({ name, unsized }: ListEntry): string[] {
  const spellings = [name, name.trim(), unsized ?? []].flat()
  return spellings.flatMap((path) => [
    path,
    path.replaceAll('\\', '/'),
    path.normalize(),
    ...(/^([a-z]:|\\)\\/i.test(path) ? [win32.basename(path)] : []),
  ])
}

function filesOf({ entries, source }: ChecksumList, beside: string | undefined): Listed[] {
  const byName = new Map<string, ListEntry[]>()
  for (const entry of entries) {
    const name = ['', '-'].includes(entry.name.trim()) ? beside : entry.name
    if (name === undefined)
      throw new UsageError(`${source} does not name its file: give that too, as in "hash --check LIST FILE"`)
    const others = byName.get(name) ?? []
    others.push({ ...entry, name })
    byName.set(name, others)
  }
  return [...byName].map(([name, own]) => ({
    paths: [...new Set(own.flatMap(pathsOf))],
    hashes() {
      const roots = own.flatMap(({ hash }) => (hash?.root ? hash : []))
      const others = own.filter(({ hash }) => !hash?.root)
      if (roots.length > 0 && !others.some(({ hash }) => hash)) return roots
      return [...roots, strongestOf(others, `${source} lists ${quoted(name)}`)]
    },
  }))
}

/** With no `stats`, it cannot be read. It is missing only if none of its paths exists. */
async function locate(paths: string[]): Promise<{ path: string; stats?: Stats; isMissing?: boolean }> {
  for (const path of paths) {
    try {
      return { path, stats: await stat(path) }
    } catch (error) {
      swallow(error)
      if (codeOf(error) !== 'ENOENT') return { path }
    }
  }
  return { path: paths[0]?.trim() ?? '', isMissing: true }
}

async function problemOf(path: string, size: number, hashes: readonly Draft[]): Promise<string | undefined> {
  for (const { root, checksums = [], guesses } of hashes) {
    const problem = await withFileProgress(path, (onProgress) =>
      mismatchOf(path, size, { root, checksums, guesses }, interruptSignal(), onProgress),
    ).catch((error: unknown) =>
      error instanceof InterruptedError ? Promise.reject(error) : messageOf(error),
    )
    if (problem) return problem
  }
  return undefined
}

/** With `paths`, only those files are looked up and checked. */
export async function check(given: string, paths: readonly string[], flags: CheckFlags): Promise<void> {
  const { list, beside } = await readGiven(given, flags)
  const named = paths.map((path) => ({ paths: [path], hashes: () => [findInList(list, [path])] }))
  let [checked, failed] = [0, 0]
  let unclear: unknown
  for (const file of named.length > 0 ? named : filesOf(list, beside)) {
    const { path, stats, isMissing } = await locate(file.paths)
    if (isMissing && flags.ignoreMissing) continue
    let problem: string | undefined
    let verdict = 'FAILED'
    try {
      problem = await problemOf(path, stats?.size ?? NaN, file.hashes())
      if (problem) failed++
    } catch (error) {
      if (error instanceof InterruptedError) throw error
      unclear ??= error
      problem = messageOf(error)
      verdict = 'NOT CHECKED'
    }
    checked++
    if (flags.json) printJson({ path, ok: !problem, problem })
    else print(printable(`${path}: ${problem ? `${verdict} (${problem})` : 'OK'}`))
  }
  if (failed > 0) throw new VerificationError(`${failed} of ${checked} files did not match`)
  if (unclear) throw new UsageError(messageOf(unclear))
  if (named.length === 0 && list.unread.length > 0)
    throw new UsageError(`${list.source}: cannot read line ${list.unread.slice(0, 10).join(', ')}`)
  if (checked === 0)
    throw new VerificationError(`no file was checked: none that ${list.source} lists is here`)
}
