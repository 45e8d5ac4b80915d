// SPF for a message that arrived. The review of our own record evaluates it too, so it is in dns/.
export { checkSpf, type SpfResult } from "../../dns/spf-check.js";
