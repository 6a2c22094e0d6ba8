"""Which statements of Ranković's paper hold as printed, and which need correcting."""

import ddestab as dd

result = dd.verify("rankovic")
for claim in result.claims:
    if claim.status != "confirmed":
        print(f"{claim.place}: {claim.statement}\n  {claim.status}. {claim.evidence}\n")
print(result)
