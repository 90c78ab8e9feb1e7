// The next step after a failed download.
import type { SourceStatus } from '../../download/types.js'
import { ExitCode, RootgetError } from '../../util/errors.js'

const LOG_IN =
  'Give a login with --http-user and --http-passwd, or a token with --header, or check the one you gave.'
const TRY_LATER = 'The trouble is at the server. Try again later, or add the URL of another mirror.'
const FIND_PEER =
  'Check that a machine which has the file is serving it. Name it with --peer, or wait longer with --peer-timeout.'
const CHECK_NETWORK = 'Check the address, your network and your proxy. To keep trying, give -m 0.'

/** A message that names an option or a variable, or says what to do, has given the next step itself. */
const HAS_ADVICE = /\s--[a-z]|\s-[a-zA-Z]\b|HF_TOKEN|remove that|out=/

/** The exit codes are aria2's, and some cover several causes. The first that fits counts. */
const BY_WORDS: readonly (readonly [RegExp, string])[] = [
  [
    /certificate is not trusted/,
    "Check the host's name and your clock. To trust a private authority, give --ca-file.",
  ],
  [/proxy authorization failed/, "Give the proxy's login with --all-proxy-user and --all-proxy-passwd."],
  [/swarm key/, 'Give every machine the same --swarm-key.'],
  [/FTP 53\d/, 'Give a login with --ftp-user and --ftp-passwd, or check the one you gave.'],
  [/HTTP 401/, LOG_IN],
  [
    /HTTP 403/,
    'The link may have expired, or need a login: get a new one, or give --header or --load-cookies.',
  ],
  [/HTTP 5\d\d/, TRY_LATER],
  [/no peer |no source has it/, FIND_PEER],
]

const BY_CODE = new Map<number, string>([
  [ExitCode.timeout, CHECK_NETWORK],
  [ExitCode.network, CHECK_NETWORK],
  [ExitCode.notFound, 'Check the address: the file may have moved. Put it in quotes if it holds & or ?.'],
  [ExitCode.tooSlow, 'Add the URL of another mirror, or lower --lowest-speed-limit.'],
  [ExitCode.badReply, 'Check the address in a browser, or add the URL of another mirror.'],
  [ExitCode.tooManyRedirects, 'The site may want its cookies: give them with --load-cookies.'],
  [ExitCode.unauthorized, LOG_IN],
  [ExitCode.overloaded, TRY_LATER],
])

/** The cause of these is in the code, whatever else the sources did. */
const CERTAIN = new Map<number, string>([
  [ExitCode.diskFull, 'Make room and run the same command again, or choose another disk with -d.'],
  [ExitCode.busy, 'Wait for it to end, or choose another name with -o.'],
  [ExitCode.fileExists, 'Move it away, or save elsewhere with -d or -o.'],
  [ExitCode.fileIo, 'Check that path and its permissions, or choose another folder with -d.'],
])

export function adviceFor(error: unknown, sources: readonly SourceStatus[]): string | undefined {
  if (!(error instanceof RootgetError) || HAS_ADVICE.test(error.message)) return undefined
  const { exitCode, message } = error
  // A folder has given the reason for each of those names.
  if (message.includes(' is complete but for ')) return undefined
  if (exitCode === ExitCode.verification) {
    return sources.some(({ state }) => state === 'lied')
      ? 'No source has a good copy of what is missing. Add another mirror or peer.'
      : 'Check that the hash is copied correctly, and is for this version of the file. If it is, try another mirror.'
  }
  const general = BY_CODE.get(exitCode)
  if (general === undefined) return CERTAIN.get(exitCode)
  const hasOnlyPeers = sources.length > 0 && sources.every(({ kind }) => kind === 'peer')
  return BY_WORDS.find(([words]) => words.test(message))?.[1] ?? (hasOnlyPeers ? FIND_PEER : general)
}
