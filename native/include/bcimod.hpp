// bcimod.h for C++11 and later: a decoder that closes itself, and exceptions for status codes.
#ifndef BCIMOD_HPP
#define BCIMOD_HPP

#include <cerrno>
#include <memory>
#include <stdexcept>
#include <string>
#include <system_error>
#include <vector>

#include "bcimod.h"

namespace bcimod {

class Error : public std::runtime_error {
public:
    explicit Error(bcimod_status code, const bcimod_decoder *decoder = nullptr)
        : std::runtime_error(bcimod_error_text(decoder, code)), status_(code) {}
    bcimod_status status() const noexcept { return status_; }

private:
    friend class Decoder;
    Error(const std::string &text, bcimod_status code) : std::runtime_error(text), status_(code) {}

    bcimod_status status_;
};

// The trials that a block decided. They last until that decoder's next block.
struct Trials {
    const bcimod_trial *first, *last;
    const bcimod_trial *begin() const noexcept { return first; }
    const bcimod_trial *end() const noexcept { return last; }
    size_t size() const noexcept { return static_cast<size_t>(last - first); }
};

struct Output {
    bcimod_decision decision;
    uint32_t flags;
    Trials trials;
};

class Decoder {
public:
    explicit Decoder(const std::string &path) {
        bcimod_decoder *opened;
        check_file(bcimod_open(path.c_str(), &opened), "open", path);
        handle_.reset(opened);
    }
    Decoder(const void *model, size_t size) {
        bcimod_decoder *opened;
        check(bcimod_open_memory(model, size, &opened));
        handle_.reset(opened);
    }
    Decoder clone() const {
        Decoder copy;
        bcimod_decoder *cloned;
        check(bcimod_clone(get(), &cloned));
        copy.handle_.reset(cloned);
        return copy;
    }

    bcimod_decoder *get() const noexcept { return handle_.get(); }
    const bcimod_info &info() const {
        if (!handle_) throw Error(BCIMOD_ERROR_NULL);
        return *bcimod_get_info(get());
    }

    void set_input(double sfreq, const std::vector<std::string> &channels) {
        std::vector<const char *> names;
        for (const std::string &name : channels) names.push_back(name.c_str());
        if (names.empty()) throw Error(BCIMOD_ERROR_SIZE);
        check(bcimod_set_input(get(), sfreq, names.data(), static_cast<int64_t>(names.size())));
    }
    void set_clock(int32_t clock) { check(bcimod_set_clock(get(), clock)); }
    void set_supervised(bool supervised) { check(bcimod_set_supervised(get(), supervised)); }
    void set_control(double gain, double smoothing) {
        check(bcimod_set_control(get(), gain, smoothing));
    }

    // Allocates only to throw, or if one block decides more than 256 trials.
    Output process(const bcimod_block &block) {
        bcimod_result result = {};
        for (;;) {
            int64_t room = static_cast<int64_t>(trials_.size());
            bcimod_status status = bcimod_process(get(), &block, &result, trials_.data(), room);
            if (status != BCIMOD_ERROR_CAPACITY) {
                check(status);
                break;
            }
            trials_.resize(static_cast<size_t>(result.trial_count));
        }
        return {result.decision, result.flags, {trials_.data(), trials_.data() + result.trial_count}};
    }

    // One class's value in the last block's control signal. With two classes, control(1) is the
    // velocity towards the second.
    double control(int32_t label) const {
        double values[BCIMOD_MAX_CLASSES];
        if (label < 0 || label >= info().class_count) throw Error(BCIMOD_ERROR_VALUE);
        check(bcimod_get_control(get(), values, info().class_count));
        return values[label];
    }
    int32_t cue(int64_t trial = BCIMOD_LAST_TRIAL) const {
        int32_t label = -1;
        check(bcimod_get_cue(get(), trial, &label));
        return label;
    }

    // These two return whether the rule learned from it.
    bool feedback_label(int32_t label, int64_t trial = BCIMOD_LAST_TRIAL) {
        int32_t used = 0;
        check(bcimod_feedback_label(get(), trial, label, &used));
        return used != 0;
    }
    bool feedback_error(double error, int64_t trial = BCIMOD_LAST_TRIAL) {
        int32_t used = 0;
        check(bcimod_feedback_error(get(), trial, error, &used));
        return used != 0;
    }

    void pause() { check(bcimod_pause(get())); }
    void resume() { check(bcimod_resume(get())); }
    void new_run() { check(bcimod_new_run(get())); }
    void reset() { check(bcimod_reset(get())); }
    void save(const std::string &path) const {
        check_file(bcimod_save(get(), path.c_str()), "write", path);
    }
    std::vector<unsigned char> state() const {
        std::vector<unsigned char> model(info().state_size);
        check(bcimod_save_memory(get(), model.data(), model.size()));
        return model;
    }

private:
    struct Close {
        void operator()(bcimod_decoder *decoder) const noexcept { bcimod_close(decoder); }
    };

    Decoder() {}
    void check(bcimod_status status) const {
        if (status != BCIMOD_OK) throw Error(status, get());
    }
    static void check_file(bcimod_status status, const char *verb, const std::string &path) {
        if (status == BCIMOD_OK) return;
        const int number = errno;
        const std::string cause = status == BCIMOD_ERROR_FILE
                                      ? std::generic_category().message(number)
                                      : bcimod_error_text(nullptr, status);
        throw Error(std::string("cannot ") + verb + " " + path + ": " + cause, status);
    }

    std::unique_ptr<bcimod_decoder, Close> handle_;
    std::vector<bcimod_trial> trials_ = std::vector<bcimod_trial>(256);
};

}  // namespace bcimod

#endif
