import { leaveAll } from '../../probing'
import { STUBS } from '../../probes-in-node'

leaveAll(STUBS)
