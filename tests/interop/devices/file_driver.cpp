// A SoapySDR driver whose air is a file: soapy:driver=airfile,path=PATH. Its settings go to PATH.log.
// With like=NAME it has the habits that the source of that radio's module shows.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <complex>
#include <cstdio>
#include <deque>
#include <fstream>
#include <stdexcept>
#include <thread>

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using Sample = std::complex<float>;

static int opened = 0;

class AirFile : public SoapySDR::Device {
    std::string path, like;
    std::ofstream log;
    FILE *air[2] = {};  // By direction.
    bool active[2] = {};
    std::deque<Sample> queue;
    double rate = 0, frequency = 0;
    int reads = 0, writes = 0, statuses = 0;

    int way(Stream *stream) const { return reinterpret_cast<FILE **>(stream) - air; }

public:
    explicit AirFile(const Kwargs &args)
        : path(args.at("path")), like(args.count("like") ? args.at("like") : ""), log(path + ".log") {
        if (opened++) throw std::runtime_error("busy");
        log << std::unitbuf;
    }
    ~AirFile() override { opened--; }

    std::string getDriverKey() const override { return like; }
    size_t getNumChannels(int) const override { return like == "uhd" ? 2 : 1; }
    bool getFullDuplex(int, size_t) const override { return like != "hackrf"; }

    // It has only some rates. An Airspy echoes any, and runs at one that it lists.
    void setSampleRate(int, size_t, double asked) override {
        rate = like == "airspy" ? asked : asked > 200e3 ? 250e3 : 125e3;
    }
    double getSampleRate(int, size_t) const override { return rate; }
    std::vector<double> listSampleRates(int, size_t) const override {
        return like == "airspy" ? std::vector<double>{1e6, 250e3} : std::vector<double>{};
    }
    void setFrequency(int, size_t, double hertz, const Kwargs &) override { log << long(frequency = hertz) << " Hz\n"; }
    double getFrequency(int, size_t) const override { return frequency; }
    bool hasGainMode(int, size_t) const override { return like != "hackrf" && like != "lime"; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    void setGain(int, size_t, double gain) override { log << gain << " dB\n"; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int, size_t channel, const std::string &name) override { log << name << " on " << channel << "\n"; }
    void setBandwidth(int, size_t, double hertz) override { log << long(hertz) << " Hz wide\n"; }
    bool hasFrequencyCorrection(int, size_t) const override { return like == "rtlsdr"; }
    void setFrequencyCorrection(int, size_t, double ppm) override { log << ppm << " ppm\n"; }
    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfo first, second;
        first.key = "digital_agc";
        second.key = "biastee";
        return {first, second};
    }
    void writeSetting(const std::string &key, const std::string &value) override { log << key << " " << value << "\n"; }

    Stream *setupStream(int way, const std::string &, const std::vector<size_t> &, const Kwargs &) override {
        air[way] = fopen(path.c_str(), way == SOAPY_SDR_TX ? "wb" : "rb");
        return air[way] || like == "hackrf" ? reinterpret_cast<Stream *>(air + way) : nullptr;
    }
    void closeStream(Stream *stream) override {
        if (air[way(stream)]) fclose(air[way(stream)]);
    }
    size_t getStreamMTU(Stream *) const override { return like == "hackrf" ? 131072 / 8 : 1024; }
    int activateStream(Stream *stream, int, long long, size_t) override {
        if (like == "hackrf" && active[1 - way(stream)]) log << "both ways at once\n";
        active[way(stream)] = true;
        return 0;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        active[way(stream)] = false;
        if (way(stream) == SOAPY_SDR_TX) queue.clear(), fflush(air[SOAPY_SDR_TX]);
        return 0;
    }

    // It reports one overflow, and is unplugged at the file's end. A HackRF hears silence.
    int readStream(Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        if (like == "hackrf") {
            std::this_thread::sleep_for(std::chrono::duration<double>(1000 / rate));
            std::fill_n(static_cast<Sample *>(buffers[0]), 1000, Sample());
            return 1000;
        }
        if (++reads == 2) return like == "lime" ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_OVERFLOW;
        int got = fread(buffers[0], 8, count, air[SOAPY_SDR_RX]);
        return got ? got : SOAPY_SDR_STREAM_ERROR;
    }

    // It takes only a part of what it is offered. A HackRF keeps four buffers back. A Pluto's error is +3.
    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long) override {
        auto samples = static_cast<const Sample *>(buffers[0]);
        if (like == "pluto" && ++writes > 5) return 3;
        if (like == "hackrf") {
            queue.insert(queue.end(), samples, samples + count);
            for (; queue.size() > 4 * getStreamMTU(nullptr); queue.pop_front()) fwrite(&queue.front(), 8, 1, air[0]);
            return count;
        }
        if (flags & SOAPY_SDR_END_BURST && count <= 700) log << "drained\n";
        return fwrite(samples, 8, std::min<size_t>(count, 700), air[SOAPY_SDR_TX]);
    }
    int readStreamStatus(Stream *, size_t &, int &, long long &, long) override {
        return like == "hackrf" && !statuses++ ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_NOT_SUPPORTED;
    }
};

static SoapySDR::Registry registry(
    "airfile",
    // A radio that is open is not found again.
    [](const Kwargs &args) { return opened ? SoapySDR::KwargsList{} : SoapySDR::KwargsList{args}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new AirFile(args); },
    SOAPY_SDR_ABI_VERSION);
