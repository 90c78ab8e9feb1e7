// Finds a host's login in the user's .netrc.
import { stat } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { domainToASCII } from 'node:url'
import { swallow } from '../util/debug-log.js'
import { UsageError } from '../util/errors.js'
import { readShortFile, textOf } from '../util/text-file.js'
import { printable } from '../util/text.js'

export interface Login {
  readonly user: string
  readonly password: string
}

export interface NetrcOptions {
  /** Default: the file that `NETRC` names, or else `.netrc` or `_netrc` in the home folder. */
  readonly netrcPath?: string
  /** `false` reads no file. */
  readonly netrc?: boolean
  /** Only an entry for this user, or for no user in particular. */
  readonly user?: string
  /** Leaves out the `default` entry. For a host that the user did not name, which could be anybody's. */
  readonly namedOnly?: boolean
}

interface Entry {
  /** The `default` entry has none. */
  readonly host?: string
  user?: string
  password?: string
}

const WORD = /"((?:\\.|[^"\\])*)"(?!\S)|\S+/g
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' }
const KEYWORDS_WITH_VALUE = /^(machine|login|user|password|passwd|account|port|protocol)$/

function plainHost(host: string): string {
  const bare = host.replace(/^\[|\]$|\.$/g, '').toLowerCase()
  return domainToASCII(bare) || bare
}

const unescaped = (text: string): string =>
  text.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter)

/** Words that it does not know are passed over, as in curl. No error shows a word: it may be a password. */
export function parseNetrc(text: string, what: string): Entry[] {
  const entries: Entry[] = []
  let open: { keyword: string; line: number } | undefined
  let isInMacro = false
  for (const [index, line] of text.split('\n').entries()) {
    isInMacro &&= line.trim() !== ''
    if (isInMacro || /^\s*#/.test(line)) continue
    if (/[^\s!-~\x80-\uffff]/.test(line))
      throw new UsageError(`${what}, line ${index + 1}, holds a control character`)
    for (const [word, inQuotes] of line.matchAll(WORD)) {
      const keyword = word.toLowerCase()
      if (open) {
        take(entries, open.keyword, inQuotes === undefined ? word : unescaped(inQuotes))
        open = undefined
      } else if (KEYWORDS_WITH_VALUE.test(keyword)) open = { keyword, line: index + 1 }
      else if (keyword === 'default') entries.push({})
      else if (keyword === 'macdef' || word.startsWith('#')) {
        isInMacro = keyword === 'macdef'
        break
      }
    }
  }
  if (open) throw new UsageError(`${what}, line ${open.line}: "${open.keyword}" has no value`)
  return entries
}

function take(entries: Entry[], keyword: string, value: string): void {
  const entry = entries.at(-1)
  if (keyword === 'machine') entries.push({ host: plainHost(value) })
  else if (entry && (keyword === 'login' || keyword === 'user')) entry.user = value
  else if (entry && keyword.startsWith('passw')) entry.password = value
}

/** The file that was read last. A daemon sees an edit at its next login. */
let kept: { version: string; entries: Entry[] } | undefined

async function entriesOf(netrcPath: string | undefined): Promise<Entry[]> {
  const usual = ['.netrc', '_netrc'].map((name) => join(homedir(), name))
  const named = netrcPath || process.env.NETRC
  const isRequired = netrcPath && !usual.includes(resolve(netrcPath))
  for (const path of named ? [named] : usual) {
    const stats = await stat(path).catch(swallow)
    if (!stats && !isRequired) continue
    const version = stats?.isFile() ? `${path} ${stats.ino} ${stats.size} ${stats.ctimeMs}` : path
    const what = `the netrc file ${printable(path)}`
    if (kept?.version !== version)
      kept = { version, entries: parseNetrc(textOf(readShortFile(path, what)), what) }
    return kept.entries
  }
  return []
}

/** Rejects with a UsageError if the file cannot be read, or if `netrcPath` names none. */
export async function netrcLogin(host: string, options: NetrcOptions = {}): Promise<Login | undefined> {
  if (options.netrc === false) return undefined
  const entries = (await entriesOf(options.netrcPath)).filter(
    ({ user, password }) =>
      (user ?? password) !== undefined && (options.user ?? user) === (user ?? options.user),
  )
  const wanted = plainHost(host)
  const entry =
    entries.find((each) => each.host === wanted) ??
    entries.find((each) => each.host === undefined && !options.namedOnly)
  return entry && { user: entry.user ?? options.user ?? '', password: entry.password ?? '' }
}
