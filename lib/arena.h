#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <memory>
#include <new>
#include <vector>

namespace gr::afdm {

/// Scratch arrays for one kernel call. The same requests after rewind() reuse the same memory.
class Arena {
public:
    /// Uninitialised, and aligned for the widest vector.
    template <class T>
    T* take(std::size_t count) {
        const std::size_t bytes = std::max<std::size_t>(count * sizeof(T), 1);
        if (used_ == blocks_.size()) {
            blocks_.emplace_back();
        }
        Block& block = blocks_[used_++];
        if (block.bytes < bytes) {
            block = Block{};
            block.memory.reset(::operator new(bytes, kAlignment));
            block.bytes = bytes;
        }
        return static_cast<T*>(block.memory.get());
    }

    template <class T>
    T* take_zeroed(std::size_t count) {
        T* array = take<T>(count);
        std::memset(static_cast<void*>(array), 0, count * sizeof(T));
        return array;
    }

    std::size_t bytes() const {
        std::size_t total = 0;
        for (const Block& block : blocks_) {
            total += block.bytes;
        }
        return total;
    }

    void rewind() { used_ = 0; }

private:
    static constexpr std::align_val_t kAlignment{64};
    struct Release {
        void operator()(void* memory) const { ::operator delete(memory, kAlignment); }
    };
    struct Block {
        std::unique_ptr<void, Release> memory;
        std::size_t bytes = 0;
    };
    std::vector<Block> blocks_;
    std::size_t used_ = 0;
};

}  // namespace gr::afdm
