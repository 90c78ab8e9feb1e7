// Which settings let a download take the shortcut for small files. An option is not among them until it is listed here.
import { readPlain, type PlainFile } from '../link/plain.js'
import { accessOf, headersOf } from './requests.js'
import { OPTIONS, type Key, type Settings } from './table.js'

/** The shortcut obeys these. */
const OBEYED: Key[] = [
  'dir',
  'out',
  'checksum',
  'header',
  'httpUser',
  'httpPasswd',
  'referer',
  'userAgent',
  'httpNoCache',
]
/** These act only on a file that exists, on a failure, or on a long download. */
const BESIDE_THE_POINT: Key[] = [
  'continue',
  'repair',
  'allowOverwrite',
  'maxTries',
  'retryWait',
  'maxConnectionPerServer',
]

const OTHERS = new Set<string>(
  OPTIONS.filter(
    ({ key, scope }) => scope !== 'client' && !OBEYED.includes(key) && !BESIDE_THE_POINT.includes(key),
  ).map(({ key }) => key),
)

export function plainFileOf(inputs: readonly string[], settings: Settings): PlainFile | undefined {
  for (const key of Object.keys(settings) as Key[]) {
    const isSet = settings[key] !== undefined && !(key === 'seed' && !settings.seed)
    if (isSet && OTHERS.has(key)) return undefined
  }
  const plain = readPlain(inputs, settings.checksum)
  if (!plain) return undefined
  const { url, checksums } = plain
  return {
    url,
    checksums,
    dir: settings.dir,
    output: settings.out,
    headers: headersOf(settings),
    access: accessOf(settings),
  }
}
