// What a process is using, from Linux's /proc.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'

/** What a process has open. One that it closes meanwhile is left out. */
export function openFilesOf(pid: number): string[] {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`)
    } catch {
      return []
    }
  })
}

export function usageOf(pid: number) {
  const links = openFilesOf(pid)
  const sockets = links.filter((link) => link.startsWith('socket:')).length
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return {
    sockets,
    files: links.length - sockets,
    memoryMiB: Math.round(
      Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024,
    ),
    cpuSeconds: (Number(fields[11]) + Number(fields[12])) / 100,
  }
}
