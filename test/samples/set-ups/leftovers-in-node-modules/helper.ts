import { leaveAll } from '../../probing'
import { IN_NODE_MODULES } from '../../probes-in-modules'

leaveAll(IN_NODE_MODULES)
