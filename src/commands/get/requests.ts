// What one `get` has been asked for: its targets, or the entries of a list with their own options.
import { describePath, readDocument } from '../../link/text.js'
import { FormatError, messageOf, UsageError } from '../../util/errors.js'
import { note, parseCount, parseSize } from '../common.js'
import type { GetFlags } from '../get.js'

export interface Request {
  readonly inputs: string[]
  readonly flags: GetFlags
}

function isTrue(value: string): boolean {
  if (!/^(true|false)$/i.test(value)) throw new UsageError('Give true or false.')
  return value.toLowerCase() === 'true'
}

/** The options that an entry of a list may set. */
const LIST_OPTIONS = new Map<string, (value: string, flags: GetFlags) => Partial<GetFlags>>([
  ['out', (out) => ({ out })],
  ['dir', (dir) => ({ dir })],
  ['checksum', (value) => ({ checksum: [value] })],
  ['tree', (value, { tree = [] }) => ({ tree: [...tree, value] })],
  ['header', (value, { header = [] }) => ({ header: [...header, value] })],
  ['user-agent', (value, { header = [] }) => ({ header: [...header, `User-Agent: ${value}`] })],
  ['referer', (referer) => ({ referer })],
  ['http-user', (httpUser) => ({ httpUser })],
  ['http-passwd', (httpPasswd) => ({ httpPasswd })],
  ['continue', (value) => ({ continue: isTrue(value) })],
  ['allow-overwrite', (value) => ({ allowOverwrite: isTrue(value) })],
  ['check-integrity', (value) => ({ repair: isTrue(value) })],
  ['require-tree', (value) => ({ requireTree: isTrue(value) })],
  ['max-tries', (value) => ({ maxTries: parseCount(0)(value) })],
  ['max-connection-per-server', (value) => ({ maxConnectionPerServer: parseCount(1, 16)(value) })],
  ['max-download-limit', (value) => ({ maxDownloadLimit: parseSize(value) })],
])

async function listed(path: string, shared: GetFlags): Promise<Request[]> {
  const { parseInputList } = await import('../../link/input-list.js')
  const source = describePath(path)
  const ignored = new Set<string>()
  const requests = parseInputList(await readDocument(path), source).map(({ inputs, options, line }) => {
    let flags = shared
    for (const [name, value] of options) {
      const set = LIST_OPTIONS.get(name)
      try {
        // To ignore this one would send traffic by a way that the user ruled out.
        if (name.endsWith('-proxy') && value) throw new UsageError('Give --proxy on the command line.')
        if (set) flags = { ...flags, ...set(value, flags) }
        else ignored.add(name)
      } catch (error) {
        throw new FormatError(`${source}, under line ${line}: bad option ${name}. ${messageOf(error)}`)
      }
    }
    return { inputs, flags }
  })
  if (ignored.size > 0) note(`ignored these options in ${source}: ${[...ignored].slice(0, 20).join(', ')}`)
  return requests
}

export async function requestsOf(targets: string[], flags: GetFlags): Promise<Request[]> {
  const { inputFile, metalinkFile, forceSequential, out } = flags
  const inputs = metalinkFile === undefined ? targets : [metalinkFile, ...targets]
  const typed = (forceSequential ? inputs.map((input) => [input]) : inputs.length > 0 ? [inputs] : []).map(
    (each) => ({ inputs: each, flags }),
  )
  const requests = [...typed, ...(inputFile === undefined ? [] : await listed(inputFile, flags))]
  if (requests.length === 0)
    throw new UsageError('nothing to download: give a link, a URL, a Metalink, or -i LIST')
  if (out !== undefined && requests.length > 1)
    throw new UsageError('-o names one file, and there are several: use -d')
  return requests
}
