// Whom TLS trusts, and what it shows of us. HTTPS and FTPS share this.
import { X509Certificate } from 'node:crypto'
import { existsSync, readdirSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import type { ConnectionOptions, SecureContext, SecureContextOptions } from 'node:tls'
import { swallow } from '../util/debug-log.js'
import { codeOf, messageOf, UsageError } from '../util/errors.js'
import { readShortFile, textOf } from '../util/text-file.js'
import { printable } from '../util/text.js'

export interface TlsOptions {
  /** A PEM file of TLS certificates to trust beside the usual ones. */
  caFile?: string
  /** A client certificate for servers that ask: PEM, or PKCS #12 with no password. */
  certificateFile?: string
  /** Its PEM key, unless that is in the same file. */
  privateKeyFile?: string
}

/** Debian and Arch; Fedora; openSUSE; Alpine, macOS and the BSDs. The first that exists is the system's. */
const SYSTEM_FILES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
  '/usr/local/etc/ssl/cert.pem',
]
const FILE_VARIABLES = ['NODE_EXTRA_CA_CERTS', 'SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'REQUESTS_CA_BUNDLE']
const PEM = /-----BEGIN ((?:TRUSTED )?CERTIFICATE)-----([^-]+)-----END \1-----/g

/** Loaded late: plain HTTP does without. */
const tls = (): typeof import('node:tls') => process.getBuiltinModule('node:tls')

const QUICKEST_CIPHER = 'TLS_AES_128_GCM_SHA256'

/** Node's ciphers, with the one first that browsers put first. It takes a sixth less time at both ends than AES-256. */
function ciphers(): string {
  const all = tls().DEFAULT_CIPHERS.split(':')
  return [...new Set([...all.filter((name) => name === QUICKEST_CIPHER), ...all])].join(':')
}

/** Each in one spelling, so that twins can be told. */
const certificatesIn = (bytes: Buffer): string[] =>
  [...textOf(bytes).matchAll(PEM)].map(
    ([, label, body = '']) =>
      `-----BEGIN ${label}-----\n${body.replace(/\s/g, '')}\n-----END ${label}-----\n`,
  )

function readAuthorities(path: string): string[] {
  const what = `the CA file ${printable(path)}`
  const bytes = readShortFile(path, what)
  const found = certificatesIn(bytes)
  try {
    // Windows exports one certificate as DER.
    return (found.length > 0 ? found : [bytes]).map((each) => new X509Certificate(each).toString())
  } catch (cause) {
    throw new UsageError(`${what} is not a list of PEM certificates`, { cause })
  }
}

/** Nothing if it fails: a stale variable must not stop what the other stores would allow. */
function orNothing(read: () => string[]): string[] {
  try {
    return read()
  } catch (error) {
    return swallow(error) ?? []
  }
}

function machineAuthorities(env = process.env): string[] {
  // As OpenSSL, only the files that are named for their hash.
  const inFolder = (folder: string): string[] =>
    readdirSync(folder)
      .filter((name) => /^[\da-f]{8}\.\d+$/.test(name))
      .map((name) => join(folder, name))
  const paths = new Set([
    ...SYSTEM_FILES.filter(existsSync).slice(0, 1),
    ...FILE_VARIABLES.flatMap((name) => env[name] || []),
    ...(env.SSL_CERT_DIR?.split(delimiter) ?? []).flatMap((folder) => orNothing(() => inFolder(folder))),
  ])
  // From Node 22.15, which reads the stores of Windows and macOS.
  const { rootCertificates, getCACertificates } = tls() as ReturnType<typeof tls> & {
    getCACertificates?: (store: string) => string[]
  }
  const ofNode = [...rootCertificates, ...orNothing(() => getCACertificates?.('system') ?? [])]
  return [
    ...certificatesIn(Buffer.from(ofNode.join('\n'))),
    ...[...paths].flatMap((path) => orNothing(() => certificatesIn(readShortFile(path, path)))),
  ]
}

/** The ciphers of PKCS #12 and PKCS #5 that OpenSSL 3 has retired, by their object identifiers in DER. */
const OLD_CIPHERS = {
  RC2: ['060a2a864886f70d010c0105', '060a2a864886f70d010c0106', '06092a864886f70d01050b'],
  RC4: ['060a2a864886f70d010c0101', '060a2a864886f70d010c0102'],
  DES: ['06092a864886f70d010503', '06092a864886f70d01050a'],
}

function whyNotPkcs12(bytes: Buffer): string {
  const old = Object.entries(OLD_CIPHERS).find(([, ids]) => ids.some((id) => bytes.includes(id, 0, 'hex')))
  return old
    ? `it is PKCS #12 with the old cipher ${old[0]}. Convert it with "openssl pkcs12 -legacy -nodes -in FILE -out client.pem"`
    : 'it is neither PEM, nor PKCS #12 without a password'
}

function readIdentity({ certificateFile, privateKeyFile }: TlsOptions): SecureContextOptions | undefined {
  if (!certificateFile && privateKeyFile) throw new UsageError('a private key needs its --certificate')
  if (!certificateFile) return undefined
  const what = `the client certificate ${printable(certificateFile)}`
  const bytes = readShortFile(certificateFile, what)
  const cert = textOf(bytes)
  const key = privateKeyFile
    ? textOf(readShortFile(privateKeyFile, `the private key ${printable(privateKeyFile)}`))
    : cert
  const isPem = cert.includes('-----BEGIN ')
  if (isPem && !key.includes('PRIVATE KEY-----'))
    throw new UsageError(`${what} has no key: give its PEM file with --private-key`)
  if (isPem && /BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(key))
    throw new UsageError(`the key of ${what} has a passphrase: make a copy without one, with "openssl pkey"`)
  const identity = isPem ? { cert, key } : { pfx: bytes }
  try {
    tls().createSecureContext({ ...identity, ca: [] })
    return identity
  } catch (cause) {
    const why = codeOf(cause)?.includes('MISMATCH') ? 'the private key is not its own' : messageOf(cause)
    const reason = isPem ? printable(why) : whyNotPkcs12(bytes)
    throw new UsageError(`${what} cannot be used: ${reason}`, { cause })
  }
}

/** Throws a UsageError for a file that cannot be used. */
export class TlsSettings {
  readonly #authorities: string[] | undefined
  readonly #identity: SecureContextOptions | undefined
  #narrow: SecureContext | undefined
  #full: SecureContext | undefined

  constructor({ caFile, ...options }: TlsOptions) {
    this.#authorities = caFile ? readAuthorities(caFile) : undefined
    this.#identity = readIdentity(options)
  }

  get hasIdentity(): boolean {
    return this.#identity !== undefined
  }

  get hasReadStores(): boolean {
    return this.#full !== undefined
  }

  /** For `tls.connect`. It trusts Node's store, the system's, those of the usual variables, and `caFile`. */
  options(checkCertificate = true): ConnectionOptions {
    if (!checkCertificate) return this.quickOptions(false)
    this.#full ??= tls().createSecureContext({
      ciphers: ciphers(),
      ...this.#identity,
      ca: [...new Set([...(this.#authorities ?? []), ...machineAuthorities()])],
    })
    return { secureContext: this.#full }
  }

  /**
   * Reading every store takes tens of milliseconds. Until `options` has done so, this trusts `caFile` alone, or else
   * Node's store. Whoever is refused a certificate by it connects again with `options`.
   */
  quickOptions(checkCertificate = true): ConnectionOptions {
    this.#narrow ??= tls().createSecureContext({
      ...this.#identity,
      ciphers: ciphers(),
      ca: this.#authorities,
    })
    return {
      secureContext: this.#full ?? this.#narrow,
      ...(!checkCertificate && { rejectUnauthorized: false }),
    }
  }
}
