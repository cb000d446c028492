// A chunk of updates, as Python hands it over.
#pragma once

#include "arrays.h"

namespace gs {

using Fold = std::pair<u32, u32>;

// Updates, with the arrays that they point into.
struct Chunk {
  std::vector<AnyVector> owners;
  Updates updates{};

  Chunk(std::optional<AnyVector> keys, std::optional<AnyVector> weights,
        std::optional<AnyVector> missing, i64 whole_weight, double real_weight) {
    require(keys || weights, "a chunk needs keys or weights");
    updates.length = (keys ? keys : weights)->size();
    updates.whole_weight = whole_weight;
    updates.real_weight = real_weight;
    if (keys) updates.keys = hold(*keys, false);
    if (weights) updates.weights = hold(*weights, false);
    if (missing) updates.missing = hold(*missing, true);
    require(!is_real(updates.keys.element), "keys must be integers");
  }

  Column hold(const AnyVector& array, bool is_mask) {
    const Column column = column_of(array);
    require(i64(array.size()) == updates.length, "columns differ in length");
    require((column.element == Element::kBool) == is_mask, "only the mask is of booleans");
    owners.push_back(array);
    return column;
  }

  template <class Counter>
  const Updates& for_counters() const {
    require(kIsReal<Counter> || !is_real(updates.weights.element), "float weights need float sums");
    require(updates.keys.data || updates.length == 0, "the chunk has no keys");
    return updates;
  }
};

}  // namespace gs
