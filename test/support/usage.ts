// What a process is using, from Linux's /proc. For the benchmarks and the soak.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'

export function usageOf(pid: number) {
  const links = readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`)
    } catch {
      return []
    }
  })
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
