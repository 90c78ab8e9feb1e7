/** aria2's exit codes, which are also its RPC error codes. */
export const ExitCode = {
  unknown: 1,
  timeout: 2,
  notFound: 3,
  tooSlow: 5,
  network: 6,
  interrupted: 7,
  diskFull: 9,
  busy: 11,
  fileExists: 13,
  fileIo: 17,
  badMetalink: 20,
  badReply: 22,
  tooManyRedirects: 23,
  unauthorized: 24,
  badBencode: 25,
  badTorrent: 26,
  badMagnet: 27,
  usage: 28,
  overloaded: 29,
  verification: 32,
} as const

/** Every failure that rootget expects. The message names the cause, and holds no credentials. */
export class RootgetError extends Error {
  /** What the command exits with. */
  readonly exitCode: number

  constructor(message: string, exitCode: number = ExitCode.unknown, options?: ErrorOptions) {
    super(message, options)
    this.exitCode = exitCode
    // The bundler may add an underscore or a number to a class's name.
    this.name = new.target.name.replace(/^_|\d+$/g, '')
  }
}

/** A bad argument or option. Exit code 28. */
export class UsageError extends RootgetError {
  constructor(message: string, options?: ErrorOptions) {
    super(message, ExitCode.usage, options)
  }
}

/** A link, Metalink, list or tree file that cannot be read. Exit code 28; 27 for a magnet link, 20 for a Metalink. */
export class FormatError extends RootgetError {
  constructor(message: string, exitCode: number = ExitCode.usage, options?: ErrorOptions) {
    super(message, exitCode, options)
  }
}

/** Nobody has the file. Exit code 3. */
export class NotFoundError extends RootgetError {
  constructor(message: string, options?: ErrorOptions) {
    super(message, ExitCode.notFound, options)
  }
}

/** The sources could not be reached, or refused. Exit code 6, or aria2's closer one (22, 23, 24, 29). */
export class NetworkError extends RootgetError {
  constructor(message: string, exitCode: number = ExitCode.network, options?: ErrorOptions) {
    super(message, exitCode, options)
  }
}

/** Data, a tree or a proof does not match what is trusted. Exit code 32. */
export class VerificationError extends RootgetError {
  constructor(message: string, options?: ErrorOptions) {
    super(message, ExitCode.verification, options)
  }
}

/** The output exists and is something else. Exit code 13. */
export class FileExistsError extends RootgetError {
  constructor(message: string, options?: ErrorOptions) {
    super(message, ExitCode.fileExists, options)
  }
}

/** A local read or write failed. Exit code 9 when the disk is full, otherwise 17. */
export class DiskError extends RootgetError {
  constructor(message: string, exitCode: number = ExitCode.fileIo, options?: ErrorOptions) {
    super(message, exitCode, options)
  }
}

/** Stopped by an `AbortSignal` or by closing the client. Progress is kept. Exit code 7. */
export class InterruptedError extends RootgetError {
  constructor(message = 'interrupted', options?: ErrorOptions) {
    super(message, ExitCode.interrupted, options)
  }
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code
  return typeof code === 'string' ? code : undefined
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  EPERM: 'operation not permitted',
  EISDIR: 'it is a folder',
  ENOTDIR: 'part of the path is not a folder',
  EROFS: 'the file system is read-only',
  ENAMETOOLONG: 'the name is too long',
  EFBIG: 'the file is too large for this file system',
  EIO: 'input/output error',
  ELOOP: 'it is a symbolic link',
}

/** Words a failed file operation for the user. `action` completes "cannot ...": `read /a/b`. */
export function fileError(error: unknown, action: string): RootgetError {
  if (error instanceof RootgetError) return error
  const code = codeOf(error) ?? ''
  const options = { cause: error }
  if (code === 'ENOSPC' || code === 'EDQUOT') {
    return new DiskError(`disk full: cannot ${action}`, ExitCode.diskFull, options)
  }
  const message = `cannot ${action}: ${FILE_FAULTS[code] ?? messageOf(error)}`
  return code === 'ENOENT'
    ? new NotFoundError(message, options)
    : new DiskError(message, ExitCode.fileIo, options)
}

export function throwIfInterrupted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw new InterruptedError('interrupted', { cause: signal.reason })
}
